import { create, toBinary } from "@bufbuild/protobuf";
import { MsgHdrsImpl } from "@nats-io/transport-node";
import { consumer, onEvent } from "@tenon/core";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { until } from "../../support/apps.ts";
import { spawnDeno } from "../../support/processes.ts";
import { tcpProxy } from "../../support/tcp-proxy.ts";
import { BROKERS, count, deadLetters, FAST_POLLING, Note, range, testOn } from "../rig.ts";

/** What each broker's client writes to acknowledge, how another system publishes, and how a script makes a transport. */
const WAYS = {
  RabbitMQ: {
    // The class and method numbers of basic.ack, after the length of its frame.
    ack: new RegExp(String.fromCharCode(0, 0, 0, 13, 0, 60, 0, 80)),
    publish: ({ channel, prefix }, bytes, { id, headers } = {}) =>
      channel.publish(`${prefix}.events`, Note.typeName, Buffer.from(bytes), { messageId: id, headers }),
    factory: (url, prefix) =>
      `(await import("./src/messaging/transports/rabbitmq/rabbitmq.ts")).rabbitmqTransport("${url}?heartbeat=600", "${prefix}")`,
  },
  NATS: {
    ack: /PUB \$JS\.ACK/,
    publish: ({ connection, prefix }, bytes, { id, headers } = {}) =>
      connection.publish(`${prefix}.events.${Note.typeName}`, new Uint8Array(bytes), {
        headers: id && MsgHdrsImpl.fromRecord({ ...headers, "Nats-Msg-Id": id }),
      }),
    factory: (url, prefix) =>
      `(await import("./src/messaging/transports/nats/nats.ts")).natsTransport({ NATS_URL: "${url}", NATS_PREFIX: "${prefix}" })`,
  },
};

/** `body` gets `{ rig, proxy, launch, seen, way }`. The instance reaches the broker through the proxy. */
function testBroker(name, body) {
  for (const [broker, { setting, port }] of Object.entries(BROKERS)) {
    testOn([broker], name, async (rig) => {
      await using proxy = await tcpProxy(rig.env[setting], port);
      const seen = [];
      const notes = onEvent(Note, ({ text, number }, context) => (seen.push(number), count(context, text)));
      const launch = () => rig.start([consumer("notes", [notes])], { env: { ...FAST_POLLING, [setting]: proxy.url } });
      await body({ rig, proxy, launch, seen, way: WAYS[broker] });
    });
  }
}

testBroker("a start while the broker is down takes commands, and delivers later", async ({ proxy, launch, seen }) => {
  proxy.down();
  const app = await launch();
  await app.note("k", 1, 2);
  assert.equal((await app.fetch(new Request("http://localhost/health/ready"))).status, 200);
  assert.deepEqual([(await app.admin.backlog()).outbox, seen], [2, []]);
  assert.doesNotMatch(JSON.stringify(app.logs), /guest:/);
  proxy.up();
  await until(() => seen.length === 2);
});

testBroker("events keep their order through lost connections", async ({ proxy, launch, seen }) => {
  const app = await launch();
  for (const round of range(3)) {
    await app.note("k", ...range(10).map((n) => round * 10 + n));
    proxy.down();
    await until(() => !app.bus.isUp());
    proxy.up();
    await until(() => app.bus.isUp());
  }
  await until(async () => await app.counted("k") === 30);
  assert.deepEqual(seen, range(30));
  assert.match(JSON.stringify(app.logs), /does not answer.*answers again/);
});

testBroker("an event stays in the outbox until the broker has confirmed it", async ({ proxy, launch, seen }) => {
  const app = await launch();
  proxy.cutOn(/application\/protobuf/);
  await app.note("k", 1);
  await until(() => JSON.stringify(app.logs).includes("does not answer"));
  assert.equal((await app.admin.backlog()).outbox, 1);
  proxy.up();
  assert.equal(await until(() => seen[0]), 1);
});

testBroker("an event whose acknowledgement is lost is not applied again", async ({ proxy, launch, seen, way }) => {
  const app = await launch();
  proxy.cutOn(way.ack);
  await app.note("k", 1);
  await until(async () => (await app.sql("select from tenon.inbox_seq_seq where last_value > 1")).length);
  proxy.up();
  await app.note("k", 2);
  await until(() => seen.includes(2));
  assert.deepEqual(seen, [1, 2]);
});

testBroker("a deleted queue is declared again", async ({ rig: { broker }, launch, seen }) => {
  const app = await launch();
  await broker.remove("beta.notes");
  await until(() => JSON.stringify(app.logs).includes("answers again"));
  await app.note("k", 1);
  assert.equal(await until(() => seen[0]), 1);
});

testBroker("another system's message needs only its type", async ({ rig: { broker }, launch, seen, way }) => {
  const app = await launch();
  way.publish(broker, [255, 255], { id: "odd\0id", headers: { key: 7, "emitted-at": "never" } });
  way.publish(broker, toBinary(Note, create(Note, { number: 5 })));
  assert.equal(await until(() => seen[0]), 5);
  assert.equal((await deadLetters(app, "beta.notes"))[0].payload, "base64://8=");
});

testBroker("a closed transport leaves nothing open, though the broker is silent", async ({ rig, proxy, way }) => {
  const script = `
    const transport = await ${way.factory(proxy.url, rig.broker.prefix)}({ subscriptions: [], log: console });
    Deno.addSignalListener("SIGTERM", function close() {
      Deno.removeSignalListener("SIGTERM", close);
      transport.close();
    });
    console.log(transport.isUp());`;
  await using process = spawnDeno(["eval", script]);
  await until(() => process.stdout.includes("true") || process.status);
  proxy.stall();
  process.kill("SIGTERM");
  assert.equal((await until(() => process.status)).code, 0, process.stderr);
});
