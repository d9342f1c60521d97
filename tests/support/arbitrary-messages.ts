import { create, createRegistry, fromJson, ScalarType, setExtension } from "@bufbuild/protobuf";
import { anyPack, FeatureSet_FieldPresence, isWrapperDesc } from "@bufbuild/protobuf/wkt";
import * as fc from "fast-check";

// JSON has no negative zero.
const unsigned = (number) => Object.is(number, -0) ? 0 : number;
const int32 = fc.integer();
const uint32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const int64 = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n });
const uint64 = fc.bigInt({ min: 0n, max: 2n ** 64n - 1n });
const text = fc.oneof(
  fc.string({ unit: "binary", maxLength: 8 }),
  fc.constantFrom("", "__proto__", "constructor", " a "),
);
const json = fc.jsonValue({ maxDepth: 2 }).map((value) => JSON.parse(JSON.stringify(value)));
const nanos = fc.integer({ min: 0, max: 999_999_999 });

const SCALARS = {
  [ScalarType.DOUBLE]: fc.double().map(unsigned),
  [ScalarType.FLOAT]: fc.float().map(unsigned),
  [ScalarType.INT32]: int32,
  [ScalarType.SINT32]: int32,
  [ScalarType.SFIXED32]: int32,
  [ScalarType.UINT32]: uint32,
  [ScalarType.FIXED32]: uint32,
  [ScalarType.INT64]: int64,
  [ScalarType.SINT64]: int64,
  [ScalarType.SFIXED64]: int64,
  [ScalarType.UINT64]: uint64,
  [ScalarType.FIXED64]: uint64,
  [ScalarType.BOOL]: fc.boolean(),
  [ScalarType.STRING]: text,
  [ScalarType.BYTES]: fc.uint8Array({ maxLength: 8 }),
};

/** Random messages of any type, nested up to `depth`. `packed` lists the types that an `Any` may hold. */
export function arbitraryMessage(desc, { depth = 2, packed = [], registry = createRegistry() } = {}) {
  const inner = (type) => arbitraryMessage(type, { depth: depth - 1, packed, registry });
  switch (desc.typeName) {
    case "google.protobuf.Timestamp":
      return fc.record({ seconds: fc.bigInt({ min: -62135596800n, max: 253402300799n }), nanos }).map((init) =>
        create(desc, init)
      );
    case "google.protobuf.Duration":
      return fc.tuple(fc.bigInt({ min: 0n, max: 315_576_000_000n }), nanos, fc.boolean())
        .map(([seconds, nanos, negative]) =>
          create(desc, negative ? { seconds: -seconds, nanos: unsigned(-nanos) } : { seconds, nanos })
        );
    case "google.protobuf.Value":
      return json.map((value) => fromJson(desc, value));
    case "google.protobuf.ListValue":
      return fc.array(json, { maxLength: 3 }).map((value) => fromJson(desc, value));
    case "google.protobuf.FieldMask":
      return fc.array(fc.constantFrom("a", "owner_id", "home.town", "line_2"), { maxLength: 3 }).map((paths) =>
        create(desc, { paths })
      );
    case "google.protobuf.Any":
      return fc.oneof(
        SCALARS[ScalarType.BYTES].map((value) => create(desc, { typeUrl: "type.example/unknown.Thing", value })),
        ...packed.map((type) => arbitraryMessage(type, { depth: 0 }).map((message) => anyPack(type, message))),
      );
  }

  const one = (field) => {
    if (field.enum) return fc.constantFrom(...field.enum.values.map(({ number }) => number));
    if (!field.message) return field.longAsString ? SCALARS[field.scalar].map(String) : SCALARS[field.scalar];
    if (field.message.typeName === "google.protobuf.Struct") {
      return fc.dictionary(text, json, { maxKeys: 3, noNullPrototype: true });
    }
    const bare = isWrapperDesc(field.message) && field.fieldKind === "message" && !field.oneof;
    return bare ? SCALARS[field.message.fields[0].scalar] : inner(field.message);
  };
  const whole = (field) => {
    if (field.fieldKind === "list") return fc.array(one(field), { maxLength: 3 });
    if (field.fieldKind === "map") {
      return fc.array(fc.tuple(SCALARS[field.mapKey], one(field)), { maxLength: 3 }).map(Object.fromEntries);
    }
    return field.presence === FeatureSet_FieldPresence.LEGACY_REQUIRED
      ? one(field)
      : fc.option(one(field), { nil: undefined, freq: 3 });
  };
  const fits = (field) => depth > 0 || !field.message;
  const members = desc.members.flatMap((member) => {
    if (member.kind === "field") return fits(member) ? [[member.localName, whole(member)]] : [];
    const cases = member.fields.filter(fits).map((field) =>
      one(field).map((value) => ({ case: field.localName, value }))
    );
    return [[member.localName, fc.oneof(fc.constant(undefined), ...cases)]];
  });
  const extensions = [...registry].filter((each) => each.kind === "extension" && each.extendee === desc && fits(each));
  return fc.tuple(fc.record(Object.fromEntries(members)), ...extensions.map(whole)).map(([init, ...values]) => {
    const message = create(desc, init);
    extensions.forEach((extension, index) =>
      values[index] !== undefined && setExtension(message, extension, values[index])
    );
    return message;
  });
}
