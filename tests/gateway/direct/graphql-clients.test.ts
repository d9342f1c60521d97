import * as fc from "fast-check";
import assert from "node:assert/strict";
import { sha256Hex } from "../../../src/gateway/graphql/execute/persisted-queries.ts";
import { alpha } from "../../support/probe.ts";
import { obey, startTwins } from "./twins.ts";

const application = { modules: [alpha({ read: { handle: obey }, write: { handle: obey } })] };
const READ = "query Q($text: String) { read(text: $text) { text } }";
const WRITE = 'mutation { write(input: { text: "x" }) { text } }';

const urlOf = (params) =>
  `/graphql?${new URLSearchParams(
    Object.entries(params).map(([name, value]) => [name, typeof value === "string" ? value : JSON.stringify(value)]),
  )}`;

/** Sends a request until Yoga has nothing more to learn from it, and asserts which way it goes then. */
async function settle(twins, direct, send) {
  await send();
  const before = twins.taken;
  const answer = await send();
  assert.equal(twins.taken - before, direct ? 1 : 0, answer.text);
  return answer;
}

Deno.test("@include and @skip go direct, also with more variants than an operation keeps", async () => {
  await using twins = await startTwins(application);
  const query = `query ($a: Boolean!, $b: Boolean!, $c: Boolean! = true, $d: Boolean = false, $e: Boolean!) {
    read(text: "hi", number: 3, items: [{ name: "n" }]) @skip(if: $e) {
      ...F @include(if: $a)
      ... @skip(if: $b) { number items { quantity } }
      ... on Response @include(if: $c) { __typename ...F }
      text @include(if: $d) @skip(if: $a)
      number @skip(if: true)
      items @include(if: true) { name @include(if: $b) quantity @include(if: false) }
    }
    failed: read(text: "fail") @include(if: $d) { text }
    failed: read(text: "fail") @include(if: $a) { number }
  } fragment F on Response { text items @skip(if: $d) { __typename } }`;
  const post = (variables) => twins.post("/graphql", JSON.stringify({ query, variables }));
  await post({ a: true, b: true, e: true });
  const flag = fc.boolean();
  const texts = new Set();
  await fc.assert(
    fc.asyncProperty(
      fc.record({ a: flag, b: flag, c: flag, d: flag, e: flag }, { requiredKeys: ["a", "b", "e"] }),
      async (variables) => void texts.add((await post(variables)).text),
    ),
    { seed: 9, numRuns: 150 },
  );
  assert.equal(twins.taken, 150);
  assert.ok(texts.size > 16 && texts.has('{"data":{}}'));
  for (const wrong of [{ d: null }, { a: null }, { a: "true" }, { a: undefined }]) {
    await settle(twins, false, () => post({ a: true, b: true, e: false, ...wrong }));
  }
});

Deno.test("literals, defaults and variables reach arguments alike on both paths", async () => {
  await using twins = await startTwins(application);
  const cases = [
    ['{ read(text: "a", number: 1) { text number } }', {}, true],
    ["{ read(text: null) { text } }", {}, true],
    ['query ($valueOf: String = "a", $n: Int) { read(text: $valueOf, number: $n) { text number } }', {}, true],
    ['query ($t: String = "a") { read(text: $t) { text } }', { t: null }, true],
    ["query ($t: String!) { read(text: $t) { text } }", {}, false],
    ["query ($n: Int) { read(number: $n) { number } }", { n: 2 ** 31 }, false],
    ["query ($n: String) { read(items: { name: $n }) { items { name } } }", { n: "a" }, true],
    ["mutation ($i: RequestInput = { number: 2 }) { write(input: $i) { number } }", {}, true],
    ["mutation ($i: RequestInput = { number: 2 }) { write(input: $i) { number } }", { i: null }, false],
  ];
  for (const [query, variables, direct] of cases) {
    await settle(twins, direct, () => twins.post("/graphql", JSON.stringify({ query, variables })));
  }
});

Deno.test("GET and QUERY go direct, also for a persisted query, and never run a mutation", async () => {
  await using twins = await startTwins(application);
  const persisted = async (query) => ({ persistedQuery: { version: 1, sha256Hash: await sha256Hex(query) } });
  const variables = { text: "é +&😀" };
  const extensions = await persisted(READ);
  for (const params of [{ query: READ, variables }, { query: READ, extensions }, { extensions, variables, id: "" }]) {
    const { headers } = await settle(twins, true, () => twins.get(urlOf(params)));
    assert.equal(headers["cache-control"], "private, no-cache");
  }
  await settle(twins, true, () => twins.send("QUERY", "/graphql", JSON.stringify({ query: READ })));
  for (const rest of ["variables={", "variables=[]", "extensions=1", "other=%ff", "operationName=R"]) {
    await settle(twins, false, () => twins.get(`${urlOf({ query: READ })}&${rest}`));
  }
  await settle(twins, false, () => twins.send("DELETE", urlOf({ query: READ })));

  const write = { query: WRITE, extensions: await persisted(WRITE) };
  await settle(twins, true, () => twins.post("/graphql", JSON.stringify(write)));
  assert.equal((await twins.get(urlOf({ query: WRITE }))).status, 405);
  assert.equal((await twins.get(urlOf({ extensions: write.extensions }))).status, 405);
  assert.equal((await twins.send("QUERY", "/graphql", JSON.stringify(write))).status, 405);
});

Deno.test("what real clients add to a request keeps it on the direct path", async () => {
  await using twins = await startTwins(application);
  const post = (more, headers) => () =>
    twins.post("/graphql", JSON.stringify({ query: READ, variables: { text: "é" }, ...more }), headers);
  for (
    const type of [
      "application/json; charset=UTF-8",
      'Application/JSON ;Charset="utf-8"',
      "application/json;charset=latin1",
      "application/graphql+json",
    ]
  ) await settle(twins, true, post({}, { "content-type": type }));
  await settle(twins, false, post({}, { "content-type": "application/graphql" }));
  for (
    const accept of [
      "*/*",
      "application/graphql-response+json,application/json;q=0.9",
      "multipart/mixed;deferSpec=20220824,application/json",
      "application/graphql-response+json; charset=utf-8, application/json; charset=utf-8",
      "application/graphql-response+json, application/graphql+json, application/json, text/event-stream, multipart/mixed",
    ]
  ) await settle(twins, true, post({}, { accept }));
  for (
    const more of [
      { id: null },
      { id: "7", documentId: "x", operationName: "" },
      { extensions: { clientLibrary: { name: "@apollo/client", version: "4.0.0" } } },
    ]
  ) await settle(twins, true, post(more));
});
