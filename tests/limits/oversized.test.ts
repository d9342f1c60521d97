import assert from "node:assert/strict";
import { getIntrospectionQuery } from "graphql";
import { binaryItems, jsonItems, nestedBinary, nestedJson, oversized } from "./oversized.ts";
import { frame, graphql, grpc, PEEK, post, READ, reasonOf, startServer, WRITE } from "./wire.ts";

Deno.test("a server with a small heap and the default limits", async (t) => {
  await using server = await startServer();
  const json = (path, body) => reasonOf(post(server, path, "application/json", body));
  const native = (path, bytes) => grpc(server, path, (stream) => stream.end(frame(bytes)));

  for (const [name, send, expected] of oversized(server)) {
    await t.step(`refuses, and serves the next request. ${name}`, async () => {
      assert.deepEqual([await send(), await json(READ, "{}")], [expected, "OK"]);
    });
  }

  await t.step("serves a request at the limits", async () => {
    const outcomes = [
      await json(READ, jsonItems(49_999)),
      await json(READ, jsonItems(50_000)),
      await native(READ, binaryItems(50_000)),
      await native(READ, binaryItems(50_001)),
      await json(PEEK, nestedJson(100)),
      await native(PEEK, nestedBinary(100)),
      await json(READ, JSON.stringify({ text: '[{,\\"'.repeat(200_000) })),
    ];
    assert.deepEqual(outcomes, ["OK", "TOO_MANY_VALUES", "OK", "TOO_MANY_VALUES", "OK", "OK", "OK"]);
  });

  await t.step("serves introspection, and a page of 150 fragments that share fields", async () => {
    const names = Array.from({ length: 150 }, (_, index) => `F${index}`);
    const page = `query ($n: Int) { peek(small: $n) { ${names.map((name) => `...${name}`)} } } ${
      names.map((name) => `fragment ${name} on Everything { __typename text small inner { text ...Shared } }`)
    } fragment Shared on Everything { yes }`;
    assert.deepEqual([await graphql(server, getIntrospectionQuery()), await graphql(server, page)], ["OK", "OK"]);
  });

  await t.step("counts a variable's repeats in an operation that it already knows", async () => {
    const query =
      "query ($w: [String!]) { a: peek(words: $w) { text } b: peek(words: $w) { text } c: peek(words: $w) { text } }";
    const outcomes = [];
    for (const length of [1, 1, 30_000]) outcomes.push(await graphql(server, query, { w: Array(length).fill("") }));
    assert.deepEqual(outcomes, ["OK", "OK", "TOO_MANY_VALUES"]);
  });

  await t.step("reports at most 200 violations", async () => {
    const { message } = await (await post(server, WRITE, "application/json", jsonItems(1000))).json();
    assert.match(message, /and 1997 more$/);
    const query = `mutation { write(input: { items: [${"{} ".repeat(1000)}] }) { number } }`;
    const { errors } = await (await post(server, "/graphql", "application/json", JSON.stringify({ query }))).json();
    assert.equal(errors[0].extensions.fields.length, 200);
  });

  await t.step("refuses 100 kB of headers", async () => {
    const headers = Object.fromEntries(Array.from({ length: 5 }, (_, n) => [`x-pad-${n}`, "x".repeat(20_000)]));
    const { status } = await post(server, READ, "application/json", "{}", headers);
    assert.deepEqual([status, await json(READ, "{}")], [400, "OK"]);
  });

  assert.doesNotMatch(server.process.stdout + server.process.stderr, /\bfailed\b/);
});
