import assert from "node:assert/strict";
import { itemsSubgraph } from "../../../examples/federation.ts";
import { startApp } from "../../../support/apps.ts";
import { partsOf } from "../../../support/multipart.ts";
import { APOLLO, startBooks, V02 } from "../defer/books.ts";

/** A book's title and its author's name are as long as its id. */
const book = (length, selection) => `{ getBook(id: "${"x".repeat(length)}") { ${selection} } }`;
const reasonsIn = (parts) => [
  ...new Set(
    parts.flatMap((part) => [part, ...part.incremental ?? []])
      .flatMap(({ errors = [] }) => errors.map(({ extensions }) => extensions.reason)),
  ),
];
const REFUSED = ["RESPONSE_TOO_LARGE"];

Deno.test("what deferred fragments repeat counts as aliases do", async () => {
  await using app = await startBooks({ env: { TENON_MAX_BODY_BYTES: "10000" } });
  const reasons = async (query, accept) => {
    const response = await app.post(query, { accept });
    const inParts = response.headers.get("content-type").startsWith("multipart");
    return reasonsIn(inParts ? await Array.fromAsync(partsOf(response)) : [await response.json()]);
  };
  const often = (selection) => `... @defer { ${selection} } `.repeat(8);
  for (
    const query of [
      book(2000, often("title")),
      book(2000, often("author { name }")),
      `${book(2000, "...F @defer ".repeat(8))} fragment F on Book { title }`,
      book(2000, `${"title ... @defer { ".repeat(8)} title ${"}".repeat(8)}`),
      `{ ${often("__schema { types { name description fields { name description } } }")} }`,
    ]
  ) {
    assert.deepEqual(await reasons(query, APOLLO), REFUSED, query.slice(-200));
    assert.deepEqual(await reasons(query, V02), []);
    assert.deepEqual(await reasons(query, "application/json"), []);
  }
  assert.deepEqual(await reasons(book(6000, "id ... @defer { title } ... @defer { author { name } }"), APOLLO), []);
});

Deno.test("an answer with joins has a largest size", async (t) => {
  await using app = await startBooks({ env: { TENON_MAX_RESPONSE_BYTES: "5000" } });
  const JOINED = "id title author { name }";

  await t.step("also once its query is known, while others have none", async () => {
    for (let round = 0; round < 3; round++) {
      const refused = await app.graphql(book(2000, JOINED));
      assert.deepEqual([refused.data, reasonsIn([refused])], [null, REFUSED]);
      assert.equal((await app.graphql(book(1000, JOINED))).errors, undefined);
      assert.equal((await app.graphql(book(6000, "title"))).errors, undefined);
    }
  });

  await t.step("that the parts of a deferred answer share", async () => {
    const query = book(2000, "... @defer { author { id ... @defer { name agent { name } } } }");
    for (const accept of [APOLLO, V02]) {
      const parts = await Array.fromAsync(partsOf(await app.post(query, { accept })));
      assert.deepEqual([reasonsIn(parts), parts.at(-1).hasNext], [REFUSED, false]);
      assert.ok(JSON.stringify(parts).length < 5000);
    }
  });

  await t.step("and the operations of a batch", async () => {
    const response = await fetch(`${app.http}/graphql`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(Array(2).fill({ query: book(1000, JOINED) })),
    });
    assert.deepEqual((await response.json()).flatMap((result) => reasonsIn([result])), REFUSED);
  });
});

Deno.test("a representation cannot be repeated into a huge answer", async () => {
  await using app = await startApp(itemsSubgraph, { env: { TENON_MAX_RESPONSE_BYTES: "5000" } });
  const ask = (length) =>
    app.graphql("query ($all: [_Any!]!) { _entities(representations: $all) { ... on Item { id sku } } }", {
      variables: { all: Array(length).fill({ __typename: "Item", id: "i1" }) },
    });
  assert.deepEqual([reasonsIn([await ask(10)]), reasonsIn([await ask(500)])], [[], REFUSED]);
});
