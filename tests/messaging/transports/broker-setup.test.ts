// RabbitMQ as somebody else runs it: with queues that they delete or declare, and with alarms.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { rabbitmqTransport } from "../../../src/messaging/transports/rabbitmq/rabbitmq.ts";
import { until } from "../../support/apps.ts";
import { relay } from "../../support/relay.ts";
import { testWith } from "../../support/servers.ts";
import { tcpProxy } from "../../support/tcp-proxy.ts";
import { amqpUrl, freshBroker } from "../rig.ts";

const EVENT = { id: "1", type: "a.B", key: "k", tenant: "default", requestId: "r", payload: new Uint8Array() };

/** `body` gets a broker, the log, and `open(url)`, which gives a transport whose two consumers run elsewhere. */
function testSetup(name, body) {
  testWith(["AMQP_URL"], name, async () => {
    await using broker = await freshBroker();
    await using cleanup = new AsyncDisposableStack();
    const logs = [];
    const log = new Proxy({}, { get: (_, level) => (text, fields) => logs.push(`${level} ${text}: ${fields?.cause}`) });
    const subscriptions = ["one", "two"].map((consumer) => ({ consumer, types: [EVENT.type] }));
    for (const { consumer } of subscriptions) broker.consumers.add(consumer);
    const open = async (url) =>
      cleanup.adopt(await rabbitmqTransport(url, broker.prefix)({ subscriptions, log }), (opened) => opened.close());
    await body({
      ...broker,
      open,
      logged: (pattern) => until(() => logs.some((line) => pattern.test(line)), pattern, 10_000),
    });
  });
}

testSetup("no event is lost to a missing queue or binding while its consumer is not running", async (setup) => {
  const { channel, prefix, open } = setup;
  const transport = await open(amqpUrl);
  const queues = ["one", "two"].map((name) => `${prefix}.${name}`);
  const damages = [
    () => channel.deleteQueue(queues[0]),
    () => Promise.all(queues.map((queue) => channel.unbindQueue(queue, `${prefix}.events`, EVENT.type))),
  ];
  for (const damage of damages) {
    await damage();
    await until(() => transport.publish([EVENT]).then(() => true, () => false));
    for (const queue of queues) assert.equal((await channel.purgeQueue(queue)).messageCount, 1);
  }
  await transport.publish([{ ...EVENT, type: "nobody.Listens" }]);
});

testSetup("a queue with other arguments is named as the cause, also after an outage", async (setup) => {
  await setup.channel.assertQueue(`${setup.prefix}.two`, { durable: true });
  await using proxy = await tcpProxy(amqpUrl, 5672);
  proxy.down();
  const transport = await setup.open(proxy.url);
  proxy.up();
  await setup.logged(/^error RabbitMQ refuses.*x-single-active-consumer.*\.two/);
  await setup.channel.deleteQueue(`${setup.prefix}.two`);
  await until(() => transport.isUp());
});

testSetup("a virtual host that does not exist is named as the cause", async ({ open, logged, prefix }) => {
  await open(new URL(`/${prefix}`, amqpUrl).href);
  await logged(/^error RabbitMQ lacks.*virtual host/);
});

testSetup("a password reaches the broker in UTF-8", async ({ open }) => {
  const sent = [];
  using door = await relay(amqpUrl, 5672, { up: (bytes) => (sent.push(bytes), bytes) });
  await open(Object.assign(new URL(door.url), { username: "zo%C3%AB", password: "p%C3%A4%40%25" }).href);
  assert.ok(Buffer.concat(sent).includes("\0zoë\0pä@%"));
});

testSetup("a broker with an alarm counts as down, and keeps its connection", async ({ open, logged }) => {
  using door = await relay(amqpUrl, 5672);
  const transport = await open(door.url);
  /** A method of the class `connection`. */
  const send = (...body) =>
    door.clients[0].write(Uint8Array.of(1, 0, 0, 0, 0, 0, body.length + 3, 0, 10, 0, ...body, 206));
  send(60, 11, ...Buffer.from("low on disk"));
  await logged(/^warn RabbitMQ.*low on disk/);
  assert.equal(transport.isUp(), false);
  send(61);
  await until(() => transport.isUp());
  await transport.publish([EVENT]);
  assert.equal(door.clients.length, 1);
});
