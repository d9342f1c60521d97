import { fromBinary } from "@bufbuild/protobuf";
import { consumer, onEvent, saga, sagaTable, upgradeEvent } from "@tenon/core";
import { pgSchema } from "drizzle-orm/pg-core";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { OrderPlacedSchema as Placed } from "../../../src/gen/shop/orders/v1/events_pb.ts";
import { readMessage } from "../../../src/messaging/cloud-events/read.ts";
import { checkConsumers } from "../../../src/messaging/declare/checks.ts";
import { until } from "../../support/apps.ts";
import { beta } from "../../support/probe.ts";
import { deadLetters, FAST_POLLING, Item, Note, testOn } from "../rig.ts";

/** An instance whose `send(...events)` hands structured CloudEvents to its consumer, as a broker would. */
async function start(rig, handlers, { env, isTenant } = {}) {
  let receive;
  const transport = ({ subscriptions }) => {
    [{ receive }] = subscriptions;
    return { publish: () => Promise.resolve(), isUp: () => true, close: () => Promise.resolve() };
  };
  const modules = [beta({ handlers: [consumer("orders", handlers, { backoff: "1ms" })] })];
  const app = await rig.launch({ modules, transport, isTenant }, { ...FAST_POLLING, ...env });
  const toEnvelope = (event) =>
    readMessage({ type: "", body: Buffer.from(JSON.stringify({ specversion: "1.0", source: "s", ...event })) }, "nats");
  return { ...app, send: (...events) => receive(events.map(toEnvelope)) };
}

testOn(["PostgreSQL"], "other systems' events pass from one release to the next", async (rig, t) => {
  const seen = [];
  const handle = (_event, { event, tenant }) => void seen.push(`${event.id} ${event.key} ${tenant}`);
  const order = (id, more) => ({ id, type: "placed", data: { orderId: "o", customerId: "c" }, ...more });
  const old = await start(rig, [onEvent(Item, handle, { type: "item" }), onEvent(Note, handle, { type: "note" })]);
  await old.send(
    order("1"),
    order("2"),
    order("3", { type: "note", data: { orderId: "n", text: 5 } }),
    order("4", { type: "item", tenant: "acme" }),
    order("5", { type: "item", tenant: "no such" }),
  );
  const causes = (await deadLetters(old, "beta.orders", 5)).map(({ error }) => error).join("\n");
  assert.match(
    causes,
    /type placed.*\n.*type placed.*\n.*Request\.text.*\n.*no tenant "acme".*\n.*no tenant "no such"/,
  );

  const placed = onEvent(Placed, handle, { type: "placed" });
  let failures = 1;
  const isTenant = (name) => name === "acme" && failures-- > 0 ? Promise.reject(new Error("down")) : name !== "gone";
  const next = await start(rig, [placed, onEvent(Item, handle, { type: "item" })], { isTenant });

  await t.step("an instance without the handler keeps an event for one that has it", async () => {
    await old.send(order("2"), order("6", { partitionkey: "p" }));
    await until(() => seen.length === 2);
    assert.deepEqual(seen.splice(0).sort(), ["s#2 o default", "s#6 p default"]);
  });

  await t.step("a replay reads a dead letter anew, unless a copy has been applied meanwhile", async () => {
    await Promise.all([old.stop(), next.stop()]);
    const handlers = [placed, onEvent(Item, handle, { type: "item" }), onEvent(Placed, handle, { type: "note" })];
    const mended = await start(rig, handlers, { isTenant });
    assert.equal(await mended.admin.replay({}), 5);
    await mended.settle();
    assert.deepEqual(seen.splice(0).sort(), ["s#1 o default", "s#3 n default", "s#4 s#4 acme"]);
    assert.equal((await deadLetters(mended, "beta.orders"))[0].id, "s#5");

    // A dead letter shows what the inbox holds for a handler, which is all that Tenon 0.1 reads.
    await mended.send(order("7", { tenant: "gone" }));
    await deadLetters(mended, "beta.orders", 2);
    const [{ payload }] = await mended.sql(
      "select envelope ->> 'payload' as payload from tenon.inbox where event_id = 's#7'",
    );
    assert.equal(fromBinary(Placed, Buffer.from(payload, "base64")).customerId, "c");
  });
});

Deno.test("every kind of handler takes a type, and one that cannot be routed stops the start", () => {
  const handle = () => {};
  const { events } = saga("s", sagaTable(pgSchema("beta"), "s"), ({ start, on }) => [
    start(Note, { type: "a", state: () => 1 }, handle),
    on(Note, handle, { type: "b" }),
    upgradeEvent(Item, { type: "c", to: onEvent(Note, handle), map: () => ({}) }),
  ]);
  assert.deepEqual(events.map(({ type }) => type), ["a", "b", "c"]);

  const problems = (type) => checkConsumers([beta({ handlers: [consumer("c", [onEvent(Note, handle, { type })])] })]);
  assert.deepEqual(["com.acme.order_placed.v1", "acme:order/placed", "Größe"].flatMap(problems), []);
  for (const type of ["", "a b", "a.*", "a.>", "a..b", "a.", "a\0", "é".repeat(128), 5]) {
    assert.match(problems(type).join(), /cannot route by/);
  }
  assert.throws(() => onEvent(Note, handle, { typ: "a" }), /unknown option "typ"/);
});
