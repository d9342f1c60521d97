import { create, createFileRegistry, fromBinary, ScalarType, toBinary } from "@bufbuild/protobuf";
import {
  FieldDescriptorProtoSchema,
  file_google_protobuf_struct,
  file_google_protobuf_timestamp,
  file_google_protobuf_wrappers,
  FileDescriptorProtoSchema,
  timestampDate,
  UninterpretedOption_NamePartSchema,
} from "@bufbuild/protobuf/wkt";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { buildMessage, FieldValueError } from "../../../src/mediator/values/messages.ts";

/** A message with a field of each scalar type, named after it, and one of each other shape. */
const All = (() => {
  const imports = [file_google_protobuf_struct, file_google_protobuf_timestamp, file_google_protobuf_wrappers];
  const { STRING, INT32, INT64, BOOL } = ScalarType;
  const message = (typeName) => ({ type: 11, typeName: `.${typeName}` });
  const repeated = { label: 3 };
  const numbered = (fields) =>
    Object.entries(fields).map(([name, field], index) => ({
      name,
      jsonName: name,
      number: index + 1,
      label: 1,
      ...field,
    }));
  const maps = Object.entries({ names: STRING, counts: INT32, totals: INT64, flags: BOOL });
  const scalars = Object.entries(ScalarType).filter(([, type]) => typeof type === "number");
  const field = numbered({
    ...Object.fromEntries(scalars.map(([name, type]) => [name.toLowerCase(), { type }])),
    ...Object.fromEntries(maps.map(([name]) => [name, { ...message(`All.${name}Entry`), ...repeated }])),
    list: { type: INT32, ...repeated },
    children: { ...message("All"), ...repeated },
    time: message("google.protobuf.Timestamp"),
    json: message("google.protobuf.Struct"),
    wrapped: message("google.protobuf.Int64Value"),
    word: { type: STRING, oneofIndex: 0 },
    child: { ...message("All"), oneofIndex: 0 },
  });
  const nestedType = maps.map(([name, type]) => ({
    name: `${name}Entry`,
    options: { mapEntry: true },
    field: numbered({ key: { type }, value: { type: INT32 } }),
  }));
  const file = create(FileDescriptorProtoSchema, {
    name: "all.proto",
    syntax: "proto3",
    dependency: imports.map(({ proto }) => proto.name),
    messageType: [{ name: "All", field, nestedType, oneofDecl: [{ name: "choice" }] }],
  });
  return createFileRegistry(file, (name) => imports.find(({ proto }) => proto.name === name)).getMessage("All");
})();

const overTheWire = (message) => fromBinary(All, toBinary(All, message));
const text = fc.string({ unit: "grapheme", maxLength: 4 }).filter((value) => !value.startsWith("\ufeff"));
const word = fc.stringMatching(/^[a-z]{1,3}$/);
const valid = fc.letrec((tie) => ({
  all: fc.record({
    double: fc.double({ min: 1e-300 }),
    float: fc.double({ min: 1e-30, max: 1e30, noNaN: true }),
    int32: fc.oneof(fc.integer(), fc.constant(-0)),
    uint32: fc.nat(),
    sint64: fc.oneof(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.maxSafeInteger(), fc.integer().map(String)),
    fixed64: fc.bigInt(0n, 2n ** 64n - 1n),
    bool: fc.boolean(),
    string: fc.option(text),
    bytes: fc.uint8Array(),
    names: fc.dictionary(word, fc.integer()),
    counts: fc.dictionary(fc.integer().map(String), fc.integer()),
    totals: fc.dictionary(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String), fc.integer()),
    flags: fc.dictionary(fc.boolean().map(String), fc.integer(), { maxKeys: 2 }),
    list: fc.array(fc.integer()),
    children: fc.oneof({ maxDepth: 2 }, fc.constant([]), fc.array(tie("all"), { maxLength: 2 })),
    time: fc.date({ min: new Date("0001-01-01"), max: new Date("9999-12-31"), noInvalidDate: true }),
    json: fc.dictionary(word, fc.array(fc.oneof(text, fc.integer(), fc.constant(null)))),
    wrapped: fc.bigInt(0n, 9n),
    choice: fc.record({ case: fc.constant("word"), value: text }),
  }, { requiredKeys: [] }),
})).all;

function objectsIn(value) {
  return typeof value === "object" && value !== null ? [value, ...Object.values(value).flatMap(objectsIn)] : [];
}

Deno.test("a built message is what the wire would deliver, and shares no object with its source", async () => {
  await fc.assert(
    fc.property(valid, (init) => {
      const message = buildMessage(All, init);
      assert.deepEqual(message, overTheWire(message));
      assert.equal(message.sint64, BigInt(init.sint64 ?? 0));
      assert.deepEqual(message.time && timestampDate(message.time), init.time);
      const copy = buildMessage(All, message);
      assert.deepEqual(copy, message);
      const objects = [init, message, copy].map((each) => new Set(objectsIn(each)));
      assert.ok(objects[0].isDisjointFrom(objects[1]) && objects[1].isDisjointFrom(objects[2]));
    }),
    { seed: 1, numRuns: 200 },
  );
});

Deno.test("any value in any field is either refused with that field's path, or encodes", async () => {
  const anything = fc.anything({
    maxDepth: 2,
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSparseArray: true,
    withTypedArray: true,
  });
  await fc.assert(
    fc.property(fc.constantFrom(...All.members.map(({ localName }) => localName)), anything, (name, value) => {
      let message;
      try {
        message = buildMessage(All, { [name]: value });
      } catch (error) {
        return assert.ok(error instanceof FieldValueError && error.path.startsWith(name), error);
      }
      assert.equal(overTheWire(message).$typeName, "All");
    }),
    { seed: 2, numRuns: 3000 },
  );
});

Deno.test("a value that its field cannot hold is refused with its path", () => {
  const cases = [
    ["int32", { int32: 1.5 }],
    ["uint64", { uint64: -1n }],
    ["int64", { int64: 2 ** 53 }],
    ["float", { float: 1e39 }],
    ["string", { string: "\ud800" }],
    ["list[0]", { list: new Array(1) }],
    ["counts", { counts: { one: 1 } }],
    ["counts", { counts: { "01": 1 } }],
    ["flags", { flags: { yes: 1 } }],
    ["names", { names: new Map([["a", 1]]) }],
    ['names["a"]', { names: { a: "1" } }],
    ["time", { time: new Date(NaN) }],
    ["time", { time: new Date("+010000-01-01") }],
    ["json", { json: { big: 1n } }],
    ["json", { json: "text" }],
    ["children[0]", { children: [Promise.resolve({})] }],
    ["children[0]", { children: [[{}]] }],
    ["children[1].child.bool", { children: [{}, { choice: { case: "child", value: { bool: 1 } } }] }],
    ["other", { choice: { case: "other" } }],
  ];
  for (const [path, init] of cases) assert.throws(() => buildMessage(All, init), { name: "FieldValueError", path });
});

Deno.test("properties outside the contract are dropped, and unknown fields from the wire are kept", () => {
  assert.deepEqual(buildMessage(All, { passwordHash: "x", string: null }), create(All));
  const bytes = new Uint8Array([0xf8, 0x07, 0x01]);
  assert.deepEqual(toBinary(All, buildMessage(All, fromBinary(All, bytes))), bytes);
});

Deno.test("an unset proto2 field stays unset, and a required one is demanded", () => {
  const copy = buildMessage(FieldDescriptorProtoSchema, create(FieldDescriptorProtoSchema));
  assert.equal(toBinary(FieldDescriptorProtoSchema, copy).length, 0);
  assert.throws(() => buildMessage(UninterpretedOption_NamePartSchema, { namePart: "a" }), /isExtension is required/);
});
