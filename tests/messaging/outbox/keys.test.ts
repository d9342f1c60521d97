import { create, createFileRegistry } from "@bufbuild/protobuf";
import { FieldDescriptorProto_Type as Type, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import assert from "node:assert/strict";
import { keyOf } from "../../../src/messaging/outbox/outbox.ts";
import { Item, Note, testOn } from "../rig.ts";

function keyWith(name, type, value, options = {}) {
  const messageType = [{ name: "Event", field: [{ name, type, number: 1, label: 1 }] }];
  const file = create(FileDescriptorProtoSchema, { name: "event.proto", syntax: "proto3", messageType });
  const desc = createFileRegistry(file, () => undefined).getMessage("Event");
  return keyOf(desc, create(desc, { [desc.fields[0].localName]: value }), options);
}

Deno.test("an event's default key is its first field, if that is an id", () => {
  for (const name of ["id", "ID", "order_id", "orderId", "orderID"]) assert.equal(keyWith(name, Type.STRING, "a"), "a");
  assert.equal(keyWith("order_id", Type.INT64, 7n), "7");
  assert.equal(keyWith("id", Type.UINT32, 0), "0");
  for (const name of ["paid", "identity", "order_ids"]) assert.equal(keyWith(name, Type.STRING, "a"), "");
  assert.equal(keyWith("has_id", Type.BOOL, true), "");
  assert.equal(keyWith("id", Type.STRING, "a", { key: "b" }), "b");
  assert.equal(keyWith("id", Type.STRING, "a", { key: null }), "");
});

testOn(["PGlite"], "an event without a key is warned of once, unless it asks for no order", async (rig) => {
  const app = await rig.start([]);
  const warnings = () => app.logs.filter(({ level }) => level === "warn").map(({ message }) => message.split(",")[0]);
  await app.command(({ emit }) => (emit(Note, {}, { key: null }), emit(Item, {}, { key: "k" })));
  assert.deepEqual(warnings(), []);
  await app.command(({ emit }) => (emit(Note, {}), emit(Note, {}), emit(Item, {})));
  assert.deepEqual(warnings(), ["probe.v1.Request has no key", "probe.v1.Item has no key"]);
});
