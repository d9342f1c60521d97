import { execute, GraphQLSchema, GraphQLStreamDirective } from "graphql";
import { createClient } from "graphql-ws";
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { until } from "../../../support/apps.ts";
import { subscribeOverSse } from "../../../support/event-stream.ts";
import { partsOf } from "../../../support/multipart.ts";
import { APOLLO, startBooks, V02 } from "./books.ts";

const QUERY = '{ getBook(id: "a") { id ... @defer(label: "more") { id author { name } } } }';
const FIRST = { data: { getBook: { id: "a" } }, hasNext: true };
const LAST = {
  incremental: [{ data: { id: "a", author: { name: "A" } }, path: ["getBook"], label: "more" }],
  hasNext: false,
};
const WHOLE = { data: { getBook: { id: "a", author: { name: "A" } } } };

Deno.test("@defer", async (t) => {
  await using app = await startBooks();
  const all = async (...args) => await Array.fromAsync(partsOf(await app.post(...args)));
  const entries = async (...args) => (await all(...args)).flatMap(({ incremental }) => incremental ?? []);

  await t.step("sends the first part while a join waits, then the fragment whole, on each transport", async () => {
    const socket = createClient({ url: `${app.http.replace("http", "ws")}/graphql`, retryAttempts: 0 });
    for (
      const open of [
        async () => partsOf(await app.post(QUERY)),
        () => subscribeOverSse(fetch, `${app.http}/graphql`, QUERY),
        () => socket.iterate({ query: QUERY }),
      ]
    ) {
      const release = app.hold();
      const parts = await open();
      assert.deepEqual((await parts.next()).value, FIRST);
      await until(() => app.state.waiting === 1);
      release();
      assert.deepEqual(await Array.fromAsync(parts), [LAST]);
    }
    await socket.dispose();
  });

  await t.step("announces and completes fragments in v0.2", async () => {
    assert.deepEqual(await all(QUERY, { accept: V02 }), [
      { ...FIRST, pending: [{ id: "0", path: ["getBook"], label: "more" }] },
      { incremental: [{ id: "0", data: { author: { name: "A" } } }], completed: [{ id: "0" }], hasNext: false },
    ]);
  });

  await t.step("takes its format from Accept", async () => {
    const [old, next, events, json] = [/deferSpec=20220824/, /incrementalSpec=v0.2/, /event-stream/, /json/];
    for (
      const [accept, type] of [
        ["multipart/mixed", old],
        ['Multipart/Mixed; DeferSpec="20220824", application/json', old],
        ["application/graphql-response+json, application/json, text/event-stream, multipart/mixed", events],
        ['application/json, multipart/mixed; INCREMENTALSPEC="V0.2"', next],
        ["multipart/mixed;deferSpec=20220824;q=0.5, multipart/mixed;incrementalSpec=v0.2", next],
        ["multipart/mixed;incrementalSpec=v9, multipart/mixed;deferSpec=20220824", old],
        ["multipart/mixed;subscriptionSpec=1.0, multipart/mixed;deferSpec=20220824", old],
        ["multipart/mixed;q=0.5, text/event-stream", events],
        ["multipart/mixed, text/event-stream;q=0.5", old],
        ["multipart/*", old],
        ["*/*", json],
        ["application/json", json],
        ["multipart/mixed;q=0.5, application/json", json],
        ["multipart/mixed;q=0, */*", json],
        ["multipart/mixed;incrementalSpec=v9, application/json", json],
        ["multipart/mixed;subscriptionSpec=1.0, application/json", json],
      ]
    ) {
      const response = await app.post(QUERY, { accept });
      assert.match(response.headers.get("content-type"), type, accept);
      const text = await response.text();
      if (type === json) assert.deepEqual(JSON.parse(text), WHOLE, accept);
      else assert.match(text, /"hasNext":false/, accept);
    }
  });

  await t.step("follows if, and refuses a bad variable", async () => {
    const query = 'query($on: Boolean!) { getBook(id: "a") { id ... @defer(if: $on) { author { name } } } }';
    assert.deepEqual(await (await app.post(query, { variables: { on: false } })).json(), WHOLE);
    assert.deepEqual((await all(query, { variables: { on: true } }))[0], FIRST);
    const refused = await app.post(query, { variables: { on: 7 } });
    assert.deepEqual([refused.status, (await refused.json()).errors[0].extensions.code], [400, "INVALID_ARGUMENT"]);
  });

  await t.step("makes one call for each level of a list", async () => {
    const query = "{ listBooks { nodes { id ... @defer { author { name ... @defer { agent { name } } } } } } }";
    for (const accept of [APOLLO, V02]) {
      app.state.batches.length = 0;
      assert.equal((await entries(query, { accept })).length, 6);
      assert.deepEqual(app.state.batches, [["a", "b", "c"], ["a's", "b's", "c's"]]);
    }
  });

  await t.step("sends a fragment that holds only another, which Relay waits for", async () => {
    const query = `{ ...Outer @defer(label: "outer") }
      fragment Outer on Query { ... @defer(label: "middle") { ... @defer(label: "inner") { getBook(id: "a") { id } } } }`;
    assert.deepEqual(await entries(query), [
      { label: "outer", path: [], data: {} },
      { label: "middle", path: [], data: {} },
      { label: "inner", path: [], data: { getBook: { id: "a" } } },
    ]);
  });

  await t.step("works below a mutation's fields, and not around them or in a subscription", async () => {
    const add = 'addBook(input: { book: { id: "a" } })';
    assert.deepEqual(await entries(`mutation { ${add} { id ... @defer { title } } }`), [
      { path: ["addBook"], data: { title: "Book a" } },
    ]);
    for (
      const query of [
        `mutation { ... @defer { ${add} { id } } }`,
        "subscription { watchBooks { ... @defer { id } } }",
        '{ getBook { ... @defer(label: "x") { id } ... @defer(label: "x") { title } } }',
      ]
    ) assert.match((await (await app.post(query)).json()).errors[0].message, /defer/i);
    const query = "subscription($on: Boolean! = true) { watchBooks { id ... @defer(if: $on) { title } } }";
    assert.deepEqual(await Array.fromAsync(subscribeOverSse(fetch, `${app.http}/graphql`, query)), [
      { data: { watchBooks: { id: "a", title: "Book a" } } },
    ]);
  });

  await t.step("works by a persisted query's hash, and is whole in a batch", async () => {
    const extensions = { persistedQuery: { version: 1, sha256Hash: createHash("sha256").update(QUERY).digest("hex") } };
    for (const query of [QUERY, undefined, undefined]) {
      assert.deepEqual(await all(query, { extensions }), [FIRST, LAST]);
    }
    const headers = { "content-type": "application/json", accept: APOLLO };
    const body = JSON.stringify([{ query: QUERY }, { query: QUERY }]);
    const batch = await fetch(`${app.http}/graphql`, { method: "POST", headers, body });
    assert.deepEqual(await batch.json(), [WHOLE, WHOLE]);
  });

  await t.step("is in introspection", async () => {
    const { data } = await app.graphql("{ __schema { directives { name } } }");
    assert.ok(data.__schema.directives.some(({ name }) => name === "defer"));
  });
});

Deno.test("a plugin that adds @stream, as Yoga's does, streams lists", async () => {
  const plugin = {
    onSchemaChange({ schema, replaceSchema }) {
      if (schema.getDirective("stream")) return;
      const directives = [...schema.getDirectives(), GraphQLStreamDirective];
      replaceSchema(new GraphQLSchema({ ...schema.toConfig(), directives }));
    },
  };
  await using app = await startBooks({ plugins: [plugin] });
  const query = "{ listBooks { nodes @stream(initialCount: 1) { id } } }";
  const [first, ...rest] = await Array.fromAsync(partsOf(await app.post(query, { accept: "*/*" })));
  assert.deepEqual(first.data.listBooks.nodes, [{ id: "a" }]);
  assert.deepEqual(rest.flatMap((part) => part.incremental ?? []).flatMap(({ items }) => items), [
    { id: "b" },
    { id: "c" },
  ]);
});

Deno.test("a plugin may put GraphQL's plain executor in the place of Yoga's", async () => {
  await using app = await startBooks({ plugins: [{ onExecute: ({ setExecuteFn }) => setExecuteFn(execute) }] });
  for (const _ of [1, 2]) assert.deepEqual((await app.graphql('{ getBook(id: "a") { id } }')).data, FIRST.data);
  assert.deepEqual(await Array.fromAsync(partsOf(await app.post(QUERY))), [FIRST, LAST]);
});
