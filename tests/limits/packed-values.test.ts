import { create, createRegistry, toBinary } from "@bufbuild/protobuf";
import { anyPack, AnySchema, FieldMaskSchema } from "@bufbuild/protobuf/wkt";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { checkPacked } from "../../src/gateway/intake/body/packed-values.ts";
import { EverythingSchema, UpdateProfileRequestSchema } from "../gen/shapes/v1/shapes_pb.ts";

const registry = createRegistry(EverythingSchema, AnySchema, FieldMaskSchema);
const check = (bytes, binary, desc = EverythingSchema) =>
  checkPacked(desc, { bytes, binary }, { values: 100, nesting: 10 }, registry)?.failure.reason ?? "OK";
const json = (value, desc) => check(Buffer.from(JSON.stringify(value)), false, desc);
const encode = (init) => toBinary(EverythingSchema, create(EverythingSchema, init));
const holding = (count) => anyPack(EverythingSchema, create(EverythingSchema, { words: Array(count).fill("") }));

Deno.test("a mask in JSON counts a value for every two characters, wherever it is", () => {
  const places = [
    (mask) => json({ mask }),
    (mask) => json({ inner: { mask } }),
    (mask) => json({ mask: mask.slice(0, 100), inner: { mask: mask.slice(100) } }),
    (mask) => json({ parcel: { "@type": "/shapes.v1.Everything", mask } }),
    (value) => json({ parcel: { "@type": "/google.protobuf.FieldMask", value } }),
    (mask) => json({ updateMask: mask }, UpdateProfileRequestSchema),
    (mask) => json({ update_mask: mask }, UpdateProfileRequestSchema),
  ];
  for (const send of places) {
    const outcomes = ["a,".repeat(100), "a,".repeat(101), "X".repeat(202)].map(send);
    assert.deepEqual(outcomes, ["OK", "TOO_MANY_VALUES", "TOO_MANY_VALUES"], String(send));
  }
  assert.equal(json({ text: "a,".repeat(1000) }), "OK");
});

Deno.test("a text in JSON counts again for each Any around it", () => {
  const parcel = { "@type": "/shapes.v1.Everything", text: "x".repeat(60_000) };
  assert.equal(json({ parcel }), "OK");
  assert.equal(json({ parcel: { "@type": "/google.protobuf.Any", value: parcel } }), "TOO_MANY_VALUES");
});

Deno.test("the content of an Any in binary is counted, wherever it is", () => {
  const places = [
    (parcel) => encode({ parcel }),
    (parcel) => encode({ inner: { parcel } }),
    (parcel) => encode({ parcel: anyPack(AnySchema, parcel) }),
    ({ typeUrl, value }) => Buffer.concat([encode({ parcel: { value } }), encode({ parcel: { typeUrl } })]),
  ];
  for (const place of places) {
    const outcomes = [98, 101].map((count) => check(place(holding(count)), true));
    assert.deepEqual(outcomes, ["OK", "TOO_MANY_VALUES"], String(place));
  }
  const parcel = Array.from({ length: 10 }).reduce((inner) => anyPack(AnySchema, inner), holding(0));
  assert.equal(check(encode({ parcel }), true), "REQUEST_TOO_DEEP");
});

Deno.test("what cannot be unpacked is left to whoever reads it", () => {
  assert.equal(check(encode({ parcel: { ...holding(101), typeUrl: "/unknown.Type" } }), true), "OK");
  assert.equal(check(encode({ parcel: { ...holding(0), value: Buffer.alloc(300, 0xff) } }), true), "OK");
  assert.equal(check(Buffer.alloc(300, "{"), false), "OK");
});
