// What the transport keeps true of a stream that several instances, releases and an operator share.
import { MsgHdrsImpl } from "@nats-io/transport-node";
import assert from "node:assert/strict";
import { trim } from "../../../../src/messaging/transports/nats/trim.ts";
import { until } from "../../../support/apps.ts";
import { testWith } from "../../../support/servers.ts";
import { range } from "../../rig.ts";
import { event } from "../contract.ts";
import { freshNats } from "./place.ts";
import { createWorld, sideBySide } from "./world.ts";

const events = (from, to) => range(to).slice(from).map((id) => event(id));
const sized = (id, bytes) => ({ ...event(id), payload: new Uint8Array(bytes) });

const CASES = {
  async "later events wait for those that a dead instance had taken"({ open, got, ids, manager, stream }) {
    const publisher = await open({ hosts: false });
    await publisher.send(events(0, 3));
    const dead = await manager.jetstream().consumers.get(stream, "a_one");
    assert.equal((await Array.fromAsync(await dead.fetch({ max_messages: 2 }))).length, 2);
    const batches = [];
    await Promise.all(range(2).map(() => open({ before: (batch) => batches.push(batch.length) })));
    await publisher.send(events(3, 20));
    await got(20);
    assert.deepEqual(ids(), range(20).map(String));
    assert.ok(Math.max(...batches) > 1);
  },

  async "an instance that hangs over a batch is passed, in order"({ open, got, ids }) {
    let hung = false;
    const first = await open({ before: () => new Promise(() => hung = true) });
    await first.send(events(0, 5));
    await until(() => hung);
    await open();
    await first.send(events(5, 10));
    await got(10);
    assert.deepEqual(ids(), range(10).map(String));
  },

  async "an old release stores the types that only a new one takes, and no others"({ open, got, ids }) {
    const old = await open();
    await old.send([event(0, "t.Y"), event(1)]);
    await got(1);
    await (await open({ types: ["t.Y"], hosts: false })).close();
    await old.send([event(2, "t.Y"), event(3, "t.Z"), event(4)]);
    await until(() => ids().includes("4"));
    assert.deepEqual(ids(), ["1", "2", "4"]);
  },

  async "the stream keeps an event until every durable has it, takes it again later, and may have gaps"(world) {
    const { open, got, ids, inbox, manager, stream } = world;
    const kept = async () => (await manager.streams.info(stream)).state.messages;
    const { send } = await open({ hosts: false });
    await send(events(0, 5));
    await manager.streams.deleteMessage(stream, 3);
    assert.equal(await kept(), 4);
    await manager.consumers.add(stream, {
      durable_name: "other",
      deliver_policy: "by_start_sequence",
      opt_start_seq: 5,
      ack_policy: "explicit",
    });
    await manager.consumers.add(stream, {
      durable_name: "idle",
      filter_subject: `${world.prefix}.events.z`,
      ack_policy: "explicit",
    });
    await open();
    await until(async () => await kept() <= 1);
    assert.equal((await manager.streams.info(stream)).state.first_seq, 5);
    assert.deepEqual(ids(), ["0", "1", "3", "4"]);
    inbox.clear();
    await send(events(0, 5));
    await got(5);
  },

  async "a newer server's stream is purged, up to what is acknowledged"({ open, manager, connection, stream }) {
    await (await open({ hosts: false })).send(events(0, 5));
    const reader = await manager.jetstream().consumers.get(stream, "a_one");
    for (const _ of range(3)) await (await reader.next()).ackAck();
    await until(async () => (await reader.info()).num_ack_pending === 0);
    const newer = { info: { version: "2.10.0" }, request: connection.request.bind(connection) };
    await trim({ manager, connection: newer, stream: { name: stream } });
    await until(async () => (await manager.streams.info(stream)).state.first_seq >= 4);
    assert.equal((await manager.streams.info(stream)).state.messages, 2);
  },

  async "a full stream drops nothing, lets nothing overtake, and gets no copies"(world) {
    const { open, got, ids, manager, stream } = world;
    const publisher = await open({ hosts: false, NATS_MAX_BYTES: 1 << 20 });
    const batch = [sized(0, 100), sized(1, 600_000), sized(2, 600_000), sized(3, 100)];
    for (const _ of range(3)) await assert.rejects(publisher.publish(batch));
    await publisher.suffers("FULL", /maximum bytes exceeded/);
    assert.equal((await manager.streams.info(stream)).state.messages, 2);
    assert.ok(publisher.isUp());
    await open();
    await publisher.send(batch);
    await got(4);
    assert.deepEqual([ids(), publisher.trouble()], [["0", "1", "2", "3"], undefined]);
  },

  async "the largest event that is not refused arrives, in a backlog of more than one request"({ open, got }) {
    const { refuses, publish, send } = await open({ hosts: false });
    const over = /has (\d+) bytes.* max_payload of NATS is (\d+)/.exec(refuses(sized(10, 100 << 20)));
    const most = (100 << 20) - (over[1] - over[2]);
    await assert.rejects(publish([sized(10, most + 1)]), { name: "UnsendableEvent", eventId: "10" });
    for (const id of range(18)) await send([sized(10 + id, most)]);
    await open();
    await got(18);
  },

  async "no event is lost to a deleted entity while its consumer is not running"(world) {
    const { open, manager, stream, remove } = world;
    const publisher = await open({ hosts: false });
    for (const damage of [() => remove("a.one"), () => manager.streams.delete(stream)]) {
      await damage();
      await publisher.send([event(1)]);
      assert.equal(await publisher.waiting("a.one"), 1);
      assert.equal(publisher.logs.length, 2, `${publisher.logs}`);
      assert.match(publisher.logs.splice(0).join(), new RegExp(`^error.*ENTITY_MISSING.*${stream}.*answers again`));
    }
  },

  async "a reader goes on after either stream was deleted"({ open, got, manager, prefix }) {
    const { send, logs } = await open();
    for (const [id, name] of ["events", "types"].entries()) {
      await manager.streams.delete(`${prefix}_${name}`);
      await send([event("unwanted", "t.Z"), event(id)]);
      await got(id + 1);
      assert.match(logs.splice(0).join(), /ENTITY_MISSING/);
    }
  },

  async "an existing stream keeps its configuration, whose limit is known while disconnected"(world) {
    const { open, manager, prefix, stream: name } = world;
    const { config } = await manager.streams.add({
      name,
      subjects: [`${prefix}.events.>`],
      max_msg_size: 999,
      max_age: 6e11,
    });
    const transport = await open({ NATS_MAX_BYTES: 1 << 20 });
    await transport.send([event(1)]);
    assert.deepEqual((await manager.streams.info(name)).config, config);
    assert.match(transport.logs.join(), /may drop events.*max_age/);
    await manager.streams.update(name, { max_msg_size: 500 });
    await assert.rejects(transport.publish([sized(2, 400)]), { name: "UnsendableEvent" });
    await transport.close();
    assert.match(transport.refuses(sized(3, 999)), /max_msg_size of the stream \w+ is 999/);
  },

  async "a stream or durable that would lose events is named as the cause"({ open, manager, prefix, stream, remove }) {
    const subjects = [`${prefix}.events.>`];
    await manager.streams.add({ name: stream, subjects, retention: "interest" });
    await (await open()).suffers("MISCONFIGURED", /_events must have the retention limits/);
    await manager.streams.delete(stream);
    const transport = await open({ hosts: false });
    await transport.send([event(1)]);
    await manager.consumers.add(stream, { durable_name: "other", ack_policy: "explicit", max_deliver: 3 });
    const other = await open({ consumer: "other" });
    await other.suffers("MISCONFIGURED", /other of the stream \w+ must have unlimited deliveries/);
    await remove("other");
    await until(() => other.isUp());
  },

  async "odd types and keys arrive unchanged, and odd messages block nothing"(world) {
    const { open, got, inbox, connection, prefix } = world;
    const types = ["acme:order/placed", "größe.a b.*", "a..b.", "x".repeat(255)];
    const { send } = await open({ types: [...types, "t.X"] });
    const headers = new MsgHdrsImpl();
    headers.headers.set("no name", ["value"]).set("tenant", ["acme"]).set("Nats-Msg-Id", ["odd"]);
    await connection.request(`${prefix}.events.t.X`, "", { headers, timeout: 30_000 });
    const sent = types.map((type, id) => ({ ...event(id, type), key: " a\r\nNats-Rollup: all " }));
    await send(sent);
    await got(5);
    assert.equal(inbox.get("odd").tenant, "acme");
    assert.deepEqual(
      [...inbox.values()].slice(1).map((each) => ({ ...each, payload: new Uint8Array(each.payload) })),
      sent,
    );
  },
};

testWith(
  ["NATS_URL"],
  "a NATS stream",
  (t) =>
    sideBySide(
      t,
      Object.fromEntries(
        Object.entries(CASES).map(([name, body]) => [name, async (cleanup) => {
          const place = cleanup.use(await freshNats());
          await body({ ...place, ...createWorld(place.env, cleanup) });
        }]),
      ),
    ),
);
