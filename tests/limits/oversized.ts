// Requests that are past a default limit, each with its refusal.
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { frame, graphql, grpc, PEEK, post, READ, reasonOf, UPLOAD, WATCH, WRITE } from "./wire.ts";

const FULL = 4_000_000;
const repeat = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join(" ");
export const jsonItems = (count, item = "{}") => `{"items":[${Array(count).fill(item)}]}`;
export const binaryItems = (count) => Buffer.alloc(2 * count, Buffer.of(0x1a, 0));
export const nestedJson = (depth) => `${'{"inner":'.repeat(depth - 1)}{}${"}".repeat(depth - 1)}`;
const field = (number, bytes) => new BinaryWriter().tag(number, WireType.LengthDelimited).bytes(bytes).finish();
export const nestedBinary = (depth) =>
  Array.from({ length: depth - 1 }).reduce((inner) => field(35, inner), new Uint8Array());
const packed = (bytes) => ({ "@type": "/shapes.v1.Everything", "@value": Buffer.from(bytes).toString("base64") });
const PARCEL = "query ($a: JSON) { peek(parcel: $a) { text } }";
export const WRITE_ITEMS = "mutation ($input: RequestInput!) { write(input: $input) { number } }";

export function oversized(server) {
  const json = (path, body, headers) => () => reasonOf(post(server, path, "application/json", body, headers));
  const binary = (path, body, headers) => () => reasonOf(post(server, path, "application/proto", body, headers));
  const native = (path, body, headers) => () => grpc(server, path, (stream) => stream.end(body), headers);
  const query = (text, variables) => () => graphql(server, text, variables);
  const variables = (text) => json("/graphql", `{"query":"${WRITE_ITEMS}","variables":{"input":${text}}}`);
  const [manyJson, manyBinary] = [jsonItems(1_300_000), binaryItems(FULL / 2)];
  const [bomb, zipped] = [gzipSync(Buffer.alloc(100 << 20, " ")), gzipSync(manyBinary)];
  const typeUrl = field(1, Buffer.from("/shapes.v1.Everything"));
  const parcel = field(43, Buffer.concat([typeUrl, field(2, Buffer.alloc(2e6, Buffer.of(0x70, 0)))]));
  const gzip = { "content-encoding": "gzip" };
  const inUrl = `${READ}?encoding=proto&compression=gzip&base64=1&message=${zipped.toString("base64url")}`;
  const doubling = (type, body, last) =>
    `${repeat(40, (n) => `fragment F${n} on ${type} { ${body(`...F${n + 1}`)} }`)} fragment F40 on ${type} { ${last} }`;

  return [
    ["Connect: 5 MB", json(READ, " ".repeat(5e6)), "BODY_TOO_LARGE"],
    ["Connect: 100 MB in gzip", json(READ, bomb, gzip), "BODY_TOO_LARGE"],
    ["gRPC: 100 MB in gzip", native(READ, frame(bomb, 1), { "grpc-encoding": "gzip" }), "BODY_TOO_LARGE"],
    ["GraphQL: 5 MB", json("/graphql", " ".repeat(5e6)), "BODY_TOO_LARGE"],

    ["Connect: 1.3 million elements in JSON", json(WRITE, manyJson), "TOO_MANY_VALUES"],
    ["Connect: 2 million in binary", binary(WRITE, manyBinary), "TOO_MANY_VALUES"],
    ["Connect: 2 million in gzip", binary(WRITE, zipped, gzip), "TOO_MANY_VALUES"],
    ["Connect: 2 million in a URL", () => reasonOf(fetch(server.http + inUrl)), "TOO_MANY_VALUES"],
    ["Connect: 2 million unknown fields", binary(READ, Buffer.alloc(FULL, Buffer.of(0x78, 0))), "TOO_MANY_VALUES"],
    ["Connect: 4 million packed", binary(PEEK, field(21, Buffer.alloc(FULL, 1))), "TOO_MANY_VALUES"],
    [
      "Connect: 2 million behind a false wire type",
      binary(
        PEEK,
        Buffer.concat([Buffer.of(0x0a), Buffer.of(0x80, 0x92, 0xf4, 1), Buffer.alloc(FULL, Buffer.of(0x70, 0))]),
      ),
      "TOO_MANY_VALUES",
    ],
    [
      "Connect: 1.3 million to a stream",
      () => reasonOf(post(server, WATCH, "application/connect+json", frame(manyJson))),
      "TOO_MANY_VALUES",
    ],
    ["gRPC: 2 million elements", native(WRITE, frame(manyBinary)), "TOO_MANY_VALUES"],
    ["gRPC: 2 million in an upload", native(UPLOAD, frame(zipped, 1), { "grpc-encoding": "gzip" }), "TOO_MANY_VALUES"],
    ["GraphQL: 1.3 million elements", variables(manyJson), "TOO_MANY_VALUES"],
    [
      "GraphQL: a long list used 100 times",
      query(`query ($w: [String!]) { ${repeat(100, (n) => `a${n}: peek(words: $w) { words }`)} }`, {
        w: Array(45_000).fill(""),
      }),
      "TOO_MANY_VALUES",
    ],
    [
      "GraphQL: a long text used 4,000 times",
      query(`query ($w: String!) { peek(words: [${"$w ".repeat(4000)}]) { words } }`, { w: "x".repeat(FULL) }),
      "TOO_MANY_VALUES",
    ],
    [
      "GraphQL: a million inside an Any",
      query(PARCEL, { a: packed(Buffer.alloc(2e6, Buffer.of(0x70, 0))) }),
      "TOO_MANY_VALUES",
    ],
    [
      "GraphQL: 80,000 paths in two masks",
      query(`{ peek(mask: "${"a,".repeat(4e4)}", inner: { mask: "${"a,".repeat(4e4)}" }) { text } }`),
      "TOO_MANY_VALUES",
    ],
    [
      "GraphQL: one long path in each of 20 masks",
      query(`{ peek(inner: ${`{ mask: "${"X".repeat(99_000)}" inner: `.repeat(20)} {} ${"}".repeat(20)}) { text } }`),
      "TOO_MANY_VALUES",
    ],
    [
      "GraphQL: one long path inside an Any",
      query(PARCEL, { a: { "@type": "/google.protobuf.FieldMask", value: "X".repeat(FULL) } }),
      "TOO_MANY_VALUES",
    ],
    [
      "GraphQL: one long path in the bytes of an Any",
      query(PARCEL, { a: packed(field(48, field(1, Buffer.alloc(2e6, "_x")))) }),
      "TOO_MANY_VALUES",
    ],
    [
      "Connect: one long path in binary",
      binary(PEEK, field(48, field(1, Buffer.alloc(FULL, "_x")))),
      "TOO_MANY_VALUES",
    ],
    ["Connect: 2 million paths in JSON", json(PEEK, `{"mask":"${"a,".repeat(FULL / 2)}"}`), "TOO_MANY_VALUES"],
    ["Connect: one long path in JSON", json(PEEK, `{"mask":"${"X".repeat(FULL)}"}`), "TOO_MANY_VALUES"],
    ["Connect: a million inside an Any", binary(PEEK, parcel), "TOO_MANY_VALUES"],
    ["gRPC: a million inside an Any", native(PEEK, frame(parcel)), "TOO_MANY_VALUES"],
    ["Connect: 49,000 invalid elements", json(WRITE, jsonItems(49_000)), "VALIDATION_FAILED"],
    ["gRPC: 49,000 invalid elements", native(WRITE, frame(binaryItems(49_000))), "VALIDATION_FAILED"],
    ["GraphQL: 49,000 invalid elements", variables(jsonItems(49_000)), "VALIDATION_FAILED"],
    ["GraphQL: 49,000 elements of the wrong type", variables(jsonItems(49_000, "1")), "INVALID_ARGUMENT"],
    [
      "GraphQL: 45,000 unknown fields",
      variables(`{${Array.from({ length: 45_000 }, (_, n) => `"f${n}":0`)}}`),
      "INVALID_ARGUMENT",
    ],

    ["Connect: JSON 101 deep", json(PEEK, nestedJson(101)), "REQUEST_TOO_DEEP"],
    ["Connect: 4 million brackets", json(READ, `{"new":${"[".repeat(FULL)}`), "REQUEST_TOO_DEEP"],
    ["Connect: binary 101 deep", binary(PEEK, nestedBinary(101)), "REQUEST_TOO_DEEP"],
    ["Connect: 4 million unknown groups", binary(READ, Buffer.alloc(FULL, 0x7b)), "MALFORMED_REQUEST"],
    ["gRPC: 5,000 deep", native(PEEK, frame(nestedBinary(5000))), "REQUEST_TOO_DEEP"],
    ["GraphQL: 101 deep inside an Any", query(PARCEL, { a: packed(nestedBinary(101)) }), "REQUEST_TOO_DEEP"],
    ["GraphQL: variables 45,000 deep", variables(nestedJson(45_000)), "REQUEST_TOO_DEEP"],

    ["GraphQL: one field 9,900 times", query(`{ peek { ${"text ".repeat(9900)} } }`), "QUERY_TOO_COSTLY"],
    ["GraphQL: one selection 2,400 times", query(`{ ${"peek { text } ".repeat(2400)} }`), "QUERY_TOO_COSTLY"],
    [
      "GraphQL: 1,000 conflicting arguments",
      query(`{ ${repeat(1000, (n) => `peek(small: ${n}) { text }`)} }`),
      "QUERY_TOO_COSTLY",
    ],
    [
      "GraphQL: 100 long arguments",
      query(`{ ${`peek(text: "${"x".repeat(39_000)}") { text } `.repeat(100)} }`),
      "QUERY_TOO_COSTLY",
    ],
    [
      "GraphQL: 1,000 fragments side by side",
      query(`{ ${repeat(1000, (n) => `...F${n}`)} } ${repeat(1000, (n) => `fragment F${n} on Query { __typename }`)}`),
      "QUERY_TOO_COSTLY",
    ],
    [
      "GraphQL: a chain of 1,200 fragments",
      query(`{ ...F0 } ${repeat(1200, (n) => `fragment F${n} on Query { ...F${n + 1} }`)}`),
      "QUERY_TOO_COSTLY",
    ],
    [
      "GraphQL: 400 fields in 400 inline fragments",
      query(`{ ${"... { ".repeat(400)} ${"__typename ".repeat(400)} ${"} ".repeat(400)} }`),
      "QUERY_TOO_COSTLY",
    ],
    [
      "GraphQL: fragments that double in introspection",
      query(`{ __schema { types { ...F0 } } } ${doubling("__Type", (next) => `${next} ofType { ${next} }`, "name")}`),
      "QUERY_TOO_COSTLY",
    ],
    [
      "GraphQL: 100 errors after 2 million lines",
      query(`${"\n".repeat(FULL / 2)} { ${repeat(100, (n) => `f${n}`)} }`),
      "GRAPHQL_VALIDATION_FAILED",
    ],
  ];
}
