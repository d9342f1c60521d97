import { consumer, onEvent } from "@tenon/core";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Logger } from "../../../src/mediator/observe/log.ts";
import { rabbitmqTransport } from "../../../src/messaging/transports/rabbitmq/rabbitmq.ts";
import { until } from "../../support/apps.ts";
import { relay } from "../../support/relay.ts";
import { testWith } from "../../support/servers.ts";
import { amqpUrl, deadLetters, FAST_POLLING, freshBroker, Note, testOn } from "../rig.ts";

/** The frame with which RabbitMQ 3.10 closes the first channel when `max_message_size` is 1000. */
function oversized() {
  const text = Buffer.from("PRECONDITION_FAILED - message size 2005 is larger than configured max size 1000");
  const body = [0, 20, 0, 40, 1, 150, text.length, ...text, 0, 60, 0, 40];
  return Uint8Array.of(1, 0, 1, 0, 0, 0, body.length, ...body, 206);
}

testOn(["RabbitMQ"], "max_message_size is learnt from the first event above it", async (rig) => {
  const text = "x".repeat(2000);
  using door = await relay(amqpUrl, 5672, { answer: (bytes) => bytes.includes(text) ? oversized() : undefined });
  const seen = [];
  const notes = consumer("notes", [onEvent(Note, ({ number }) => void seen.push(number))]);
  const app = await rig.start([notes], { env: { ...FAST_POLLING, AMQP_URL: door.url } });
  const send = () =>
    app.command(({ emit }) => ["", text, ""].forEach((text, number) => emit(Note, { text, number }, { key: "k" })));
  assert.ok((await send()).ok);
  assert.match((await deadLetters(app, "outbox"))[0].error, /2005 bytes.*max_message_size of RabbitMQ is 1000/);
  await until(() => seen.length === 2);
  assert.deepEqual(seen, [0, 2]);
  assert.equal((await send()).ok, false);
  assert.deepEqual(app.logs.filter(({ message }) => message.startsWith("RabbitMQ")), []);
});

testWith(["AMQP_URL"], "headers that just fill RabbitMQ's frame are sent, and more are refused", async () => {
  await using broker = await freshBroker();
  await using cleanup = new AsyncDisposableStack();
  const url = Object.assign(new URL(amqpUrl), { search: "frameMax=8192" }).href;
  const transport = await rabbitmqTransport(url, broker.prefix)({ subscriptions: [], log: new Logger(() => {}) });
  cleanup.defer(transport.close);
  const event = {
    id: "1",
    type: "a.B",
    key: "ü",
    tenant: "t",
    emittedAt: "2030-01-01T00:00:00Z",
    payload: Buffer.of(),
  };
  const sized = (length) => ({ ...event, requestId: "r".repeat(length) });
  let length = 3000;
  while (!transport.refuses(sized(length + 1))) length++;
  await transport.publish([sized(length)]);
  assert.match(transport.refuses(sized(length + 1)), /headers have 819\d bytes, and the frame_max .* is 8192/);
  assert.match(transport.refuses({ ...sized(1), type: "a".repeat(256) }), /256 bytes.*routing keys is 255/);
});

testOn(["RabbitMQ"], "a refused password is one line and a reason in the report, and events wait", async (rig) => {
  let refused = true;
  const { username } = new URL(amqpUrl);
  const spoil = (bytes) =>
    Buffer.from(bytes.toString("latin1").replace(`\0${username}\0`, (all) => all.toUpperCase()), "latin1");
  using door = await relay(amqpUrl, 5672, { up: (bytes) => refused ? spoil(bytes) : bytes });
  const seen = [];
  const notes = consumer("notes", [onEvent(Note, ({ number }) => void seen.push(number))]);
  const app = await rig.start([notes], { env: { ...FAST_POLLING, AMQP_URL: door.url } });
  const health = async () => await (await app.fetch(new Request("http://localhost/health/ready"))).json();
  await app.note("k", 1);
  await until(() => door.clients.length >= 4, "both connections to try again");
  assert.deepEqual(await health(), {
    status: "ok",
    checks: { database: "up", broker: "down" },
    reasons: { broker: "CREDENTIALS_REFUSED" },
  });
  refused = false;
  await until(async () => seen.length === 1 && (await health()).checks.broker === "up");
  assert.equal((await health()).reasons, undefined);
  assert.deepEqual(app.logs.map(({ message }) => message).filter((message) => message.includes("RabbitMQ")), [
    "RabbitMQ refuses Tenon's credentials: events wait in the outbox",
    "RabbitMQ answers again",
  ]);
});
