import { createRegistry } from "@bufbuild/protobuf";
import { anyone, command, defineModule, fail, join, ok, query, role, stream } from "@tenon/core";
import * as fc from "fast-check";
import { getNamedType, isObjectType } from "graphql";
import assert from "node:assert/strict";
import { join as joinPath } from "node:path";
import { sha256Hex } from "../../../src/gateway/graphql/execute/persisted-queries.ts";
import { Authors } from "../../gen/library/v1/authors_pb.ts";
import { BookSchema, Library } from "../../gen/library/v1/library_pb.ts";
import { file_shapes_legacy_legacy } from "../../gen/shapes/legacy/legacy_pb.ts";
import { EverythingSchema, PlaceSchema } from "../../gen/shapes/v1/shapes_pb.ts";
import { arbitraryMessage } from "../../support/arbitrary-messages.ts";
import { alpha } from "../../support/probe.ts";
import { schemaOf, shapesApplication } from "../graphql/shapes.ts";
import { obey, rarely, startTwins, takeLogs } from "./twins.ts";

const via = Authors.method.batchGetAuthors;
const BOOKS = ["ann", "gone", "secret", "", "bob"].map((authorId, index) => (
  { id: `b${index}`, authorId, editorIds: ["ann", authorId], shelves: { top: index } }
));
const application = {
  modules: [
    alpha({ read: { handle: obey }, write: { handle: obey }, writeMore: { access: role("admin") } }),
    defineModule({
      name: "library",
      handlers: [
        query(Library.method.listBooks, {
          access: anyone,
          graphql: true,
          paging: { by: ["id"] },
          handle: (_request, { page }) => ok({ books: BOOKS.slice(0, page.limit), totalSize: BOOKS.length }),
        }),
        ...["getBook", "addBook", "watchBooks", "importBooks"].map((name) =>
          (name === "watchBooks" ? stream : command)(Library.method[name], { access: anyone, handle: () => ok({}) })
        ),
        query(via, {
          access: anyone,
          handle: ({ ids }) =>
            ids.includes("secret")
              ? fail("PERMISSION_DENIED", "PSEUDONYM", "Not to be named")
              : ok({ authors: ids.filter((id) => id !== "gone").map((id) => ({ id, name: id.toUpperCase() })) }),
        }),
      ],
      graphql: {
        joins: [
          join(BookSchema, "author", { via, key: "authorId" }),
          join(BookSchema, "editors", { via, key: "editorIds" }),
        ],
      },
    }),
  ],
};

const PLANNED = [
  "query Q($text: String, $number: Int) { read(text: $text, number: $number) { text number __typename } }",
  'query Q($text: String = "fail") { a: read(text: $text) { ...F ... on Response { number } } b: read { ...F ...F } ' +
  "__typename } fragment F on Response { text constructor: text }",
  "query Q($items: [ItemInput!]) { read(items: $items) { items { name } items { quantity } } }",
  "query Q($number: Int) { listBooks(first: $number) { totalSize nodes { id shelves { key value } } " +
  "edges { cursor node { author { name } } } pageInfo { hasNextPage endCursor } } }",
  "query Q { listBooks { nodes { editors { name } } } }",
  "mutation Q($text: String) { a: write(input: { text: $text }) { text } writeMore(input: {}) { text } " +
  'b: write(input: { text: "x" }) { text } }',
  "mutation Q($input: RequestInput! = {}) { write(input: $input) { number } } query R { read { text } }",
  "query Q($flag: Boolean = true, $text: String) { read(text: $text) { text @skip(if: $flag) number } }",
];
const OTHERS = [
  "{ __proto__: read { __proto__: text } }",
  '{ __type(name: "Item") { name } }',
  "subscription Q { watch { text } }",
  "{ read { nope } }",
  "{ read {",
  "",
];

const item = fc.record({ name: fc.string(), quantity: rarely(fc.nat(), "1") }, { requiredKeys: [] });
const variables = fc.record({
  flag: rarely(fc.boolean(), null, "true"),
  text: rarely(fc.constantFrom("hello", "fail", "throw", '"\u2028😀', null), 7, "\ud800", {}),
  number: rarely(fc.integer({ min: -1, max: 120 }), null, 2 ** 31, 1.5, "1"),
  items: rarely(fc.oneof(item, fc.array(item)), [null], [{ nope: 1 }], [[]]),
  input: rarely(fc.record({ number: fc.nat() }), null, [], { nope: 1 }),
}, { requiredKeys: [] });
const params = fc.record({
  query: rarely(fc.constantFrom(...PLANNED), ...OTHERS, null, 5),
  operationName: rarely(fc.constant("Q"), undefined, null, "", "R", "undefined", 5),
  variables: rarely(variables, null, [], "{}", { deep: JSON.parse("[".repeat(200) + "]".repeat(200)) }),
  extensions: rarely(fc.constantFrom(undefined, { client: "any" }), null, [], { persistedQuery: { sha256Hash: "0" } }),
  other: rarely(fc.constant(undefined), null, 1),
});
const SPOILERS = [
  (text) => `\ufeff${text}`,
  (text) => text.slice(0, -1),
  (text) => `[${text}]`,
  () => "null",
  () => "",
];

Deno.test("the direct path answers any request as Yoga does", async () => {
  await using twins = await startTwins(application, { TENON_GRAPHQL_MAX_COST: "700", TENON_MAX_BODY_BYTES: "1024" });
  const admin = `Bearer ${await twins.direct.issueToken({ id: "a", roles: ["admin"] })}`;
  const headers = fc.record({
    "authorization": rarely(fc.constantFrom(undefined, admin), "Bearer wrong"),
    "accept": rarely(
      fc.constantFrom(undefined, "application/json", "application/graphql-response+json, application/json;q=0.9"),
      "text/event-stream",
      "text/plain",
    ),
    "content-type": rarely(
      fc.constant("application/json"),
      "application/json; charset=utf-8",
      "Application/JSON",
      "a/b",
    ),
    "x-api-version": rarely(fc.constant(undefined), "1", "9"),
  });
  const spoiler = rarely(fc.constant((text) => text), ...SPOILERS, (text) => text.padEnd(1025));
  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(params, headers, spoiler, async (params, headers, spoil) => {
      const { text } = await twins.post("/graphql", spoil(JSON.stringify(params)), headers);
      for (const [, reason] of text.matchAll(/"reason":"(\w+)"/g)) seen.add(reason);
    }),
    { seed: 9, numRuns: 900 },
  );
  assert.ok(twins.taken > 250, `only ${twins.taken} requests took the direct path`);
  for (const reason of ["BUSY", "INTERNAL", "PSEUDONYM", "QUERY_TOO_COSTLY", "REQUEST_TOO_DEEP", "BODY_TOO_LARGE"]) {
    assert.ok(seen.has(reason), `no request met ${reason}, only ${[...seen]}`);
  }
});

Deno.test("every kind of field is read and written alike on both paths", async () => {
  const { state, application } = shapesApplication();
  await using twins = await startTwins(application);
  const selectAll = (type, depth) =>
    Object.values(type.getFields()).map(({ name, type }) => {
      const named = getNamedType(type);
      return !isObjectType(named) ? name : depth > 0 ? `${name} { ${selectAll(named, depth - 1)} }` : "";
    }).join(" ");
  const selection = selectAll((await schemaOf(twins.direct)).getType("Everything"), 2);
  [twins.direct, twins.stock].forEach(takeLogs);
  const mirror = `mutation ($input: EverythingInput!) { mirror(input: $input) { ${selection} } }`;
  const registry = createRegistry(file_shapes_legacy_legacy);
  await fc.assert(
    fc.asyncProperty(arbitraryMessage(EverythingSchema, { packed: [PlaceSchema], registry }), async (message) => {
      state.answer = message;
      const { text } = await twins.post("/graphql", JSON.stringify({ query: `{ peek { ${selection} } }` }));
      state.answer = undefined;
      await twins.post("/graphql", JSON.stringify({ query: mirror, variables: { input: JSON.parse(text).data.peek } }));
    }),
    { seed: 9, numRuns: 40 },
  );
  assert.ok(twins.taken > 50, `only ${twins.taken} requests took the direct path`);
});

Deno.test("persisted queries and the allow-list hold on the direct path", async () => {
  const query = "{ read { text } }";
  const hashed = (sha256Hash, query) => JSON.stringify({ query, extensions: { persistedQuery: { sha256Hash } } });
  const hash = await sha256Hex(query);
  const folder = await Deno.makeTempDir();
  const file = joinPath(folder, "queries.json");
  await Deno.writeTextFile(file, JSON.stringify({ [hash]: query }));
  for (const env of [{}, { TENON_GRAPHQL_ALLOW_LIST: file }]) {
    await using twins = await startTwins(application, env);
    const bodies = [hashed(hash), hashed(hash, query), hashed("00", query), hashed(hash, "{ read { number } }")];
    for (const body of [...bodies, ...bodies, ...bodies]) await twins.post("/graphql", body);
    assert.ok(twins.taken >= 2);
  }
  await Deno.remove(folder, { recursive: true });
});

Deno.test("a value that cannot be written fails alike on both paths, and costs no other value", async () => {
  const { state, application } = shapesApplication();
  await using twins = await startTwins(application);
  const notJson = { kind: { case: "numberValue", value: NaN } };
  state.answer = { text: "kept", span: { seconds: 2n ** 62n }, inner: { text: "too", values: [notJson] } };
  const body = JSON.stringify({ query: "{ peek { text span inner { text values } } }" });
  for (let call = 0; call < 5; call++) {
    const { data, errors } = JSON.parse((await twins.post("/graphql", body)).text);
    assert.deepEqual(data, { peek: { text: "kept", span: null, inner: { text: "too", values: [] } } });
    assert.deepEqual(errors.map(({ extensions }) => extensions.code), ["INTERNAL", "INTERNAL"]);
  }
  assert.ok(twins.taken > 0);
});
