// Requests for the shop's methods, as JSON. Most fields hold a value that fits, so that many requests reach a handler.
import { ScalarType } from "@bufbuild/protobuf";
import { base64Encode } from "@bufbuild/protobuf/wire";
import * as fc from "fast-check";

export const cursorOf = (item, position) =>
  base64Encode(new TextEncoder().encode(item + JSON.stringify(position)), "url");
const cursors = (items, positions) => fc.tuple(fc.constantFrom(...items), positions).map((parts) => cursorOf(...parts));

const ODD_TEXT = [
  ...["", " ", "\0", "a\0b", "\ud800", "a\udc00", "\uFEFF", "\u0301", "\u202e", "a\r\nb", "👩‍👩‍👧", "ﷺ".repeat(200)],
  ...["%", "_", "\\", "'", '"', "'; --", "$1", "{a,b}", "__proto__", "constructor", "null", "x".repeat(5001)],
  ...["prod_", `prod_${"z".repeat(26)}`, `prod_${"0".repeat(26)}`, `ord_${"0".repeat(26)}`, `user_${"0".repeat(26)}`],
  ...["0000-00-00", "2030-02-31", "+275760-09-13"],
];
const text = fc.oneof(fc.constantFrom(...ODD_TEXT), fc.string({ unit: "binary" }), fc.string({ unit: "grapheme" }));
const ODD = {
  [ScalarType.BOOL]: fc.constantFrom("true", 1, null),
  [ScalarType.BYTES]: fc.oneof(text, fc.uint8Array().map((bytes) => base64Encode(bytes))),
  [ScalarType.STRING]: text,
  [ScalarType.INT32]: fc.oneof(fc.integer(), fc.constantFrom(0, -1, 1000, 1e9, 2 ** 31 - 1, 2 ** 31, 0.5, 1e308)),
  [ScalarType.INT64]: fc.constantFrom(0n, -1n, 2n ** 53n + 1n, 2n ** 62n, 2n ** 63n - 1n, 2n ** 63n, -(2n ** 63n))
    .map(String),
};
const oddCursor = fc.oneof(
  text,
  cursors(["Product", "Order"], fc.record({ id: text })),
  cursors(["Sales"], fc.record({ day: text, productId: text })),
  cursors(["Product", "Order", "Sales"], fc.jsonValue({ maxDepth: 1 })),
);
const oddMask = fc.array(fc.constantFrom("*", "", "id", "price.x", "priceCents", "__proto__", "$typeName", "\0", "."))
  .map((paths) => paths.join());

/** `fitting` has a list of good values for each field's name. */
export function arbitraryRequest(desc, fitting) {
  const one = (field) => {
    const isMask = field.message?.typeName === "google.protobuf.FieldMask";
    if (field.message?.typeName === "google.protobuf.Timestamp") {
      return fc.constantFrom(...fitting[field.localName], ...ODD_TEXT);
    }
    if (field.message && !isMask) return arbitraryRequest(field.message, fitting);
    const odd = isMask ? oddMask : field.localName === "pageToken" ? oddCursor : ODD[field.scalar];
    return fc.oneof(
      { weight: 14, arbitrary: fc.constantFrom(...fitting[field.localName]) },
      { weight: 5, arbitrary: odd },
      { weight: 1, arbitrary: fc.oneof(fc.constant(undefined), fc.jsonValue({ maxDepth: 1 })) },
    );
  };
  const whole = (field) => field.fieldKind === "list" ? fc.array(one(field), { maxLength: 2 }) : one(field);
  return fc.record(Object.fromEntries(desc.fields.map((field) => [field.jsonName, whole(field)])))
    .map((request) => JSON.parse(JSON.stringify(request)));
}

const WORST = {
  [ScalarType.STRING]: ["a\0b", "a\ud800"],
  [ScalarType.INT32]: [2 ** 31 - 1],
  [ScalarType.INT64]: [String(2n ** 63n - 1n)],
};
const WORST_CURSORS = [
  cursorOf("Product", { id: "\0" }),
  cursorOf("Order", { id: "\0" }),
  cursorOf("Sales", { day: "\0" }),
];

/** A good request, and then copies of it with one field at its worst. A short random run could miss any of these. */
export function edgeRequests(desc, fitting) {
  const fields = desc.fields.map((field) => {
    const worst = field.localName === "pageToken" ? WORST_CURSORS : WORST[field.scalar] ?? [];
    const values = field.localName in fitting
      ? [fitting[field.localName][0], ...worst]
      : edgeRequests(field.message, fitting);
    return [field.jsonName, field.fieldKind === "list" ? values.map((value) => [value]) : values];
  });
  const good = Object.fromEntries(fields.map(([name, [value]]) => [name, value]));
  return [good, ...fields.flatMap(([name, values]) => values.slice(1).map((value) => ({ ...good, [name]: value })))];
}
