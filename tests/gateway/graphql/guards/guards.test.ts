import { anyone, upstream } from "@tenon/core";
import { getIntrospectionQuery } from "graphql";
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { Library } from "../../../gen/library/v1/library_pb.ts";
import { startApp } from "../../../support/apps.ts";
import { startLibrary } from "../../../support/library-server.ts";
import { tempDir } from "../../../support/places.ts";
import { alpha } from "../../../support/probe.ts";
import { startShapes } from "../shapes.ts";

const repeat = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join(" ");
const reasonOf = ({ errors }) => errors?.[0].extensions.reason ?? errors?.[0].extensions.code ?? "OK";
const nested = (depth) => `{ peek { ${"inner { ".repeat(depth - 2)} text ${"} ".repeat(depth - 2)} } }`;

Deno.test("the guards", async (t) => {
  await using app = await startShapes();
  const send = (init, search = "") => app.fetch(new Request(`http://localhost/graphql${search}`, init));

  const cases = [
    ["the introspection query", getIntrospectionQuery({ inputValueDeprecation: true, specifiedByUrl: true }), "OK"],
    ["a query at the depth limit", nested(32), "OK"],
    ["one level more", nested(33), "QUERY_TOO_DEEP"],
    [
      "nesting that would overflow the parser",
      `{ peek(words: ${"[".repeat(9000)}) { text } }`,
      /QUERY_TOO_DEEP|GRAPHQL_PARSE_FAILED/,
    ],
    ["100 aliases", `{ ${repeat(100, (index) => `a${index}: __typename`)} }`, "OK"],
    ["101 aliases", `{ ${repeat(101, (index) => `a${index}: __typename`)} }`, "TOO_MANY_ALIASES"],
    [
      "aliases multiplied by fragments",
      `{ peek { ${repeat(11, (index) => `a${index}: inner { ...F }`)} } } fragment F on Everything { ${
        repeat(10, (index) => `b${index}: text`)
      } }`,
      "TOO_MANY_ALIASES",
    ],
    [
      "fragments that double at each level",
      `{ peek { ...F0 } } ${
        repeat(28, (index) => `fragment F${index} on Everything { inner { ...F${index + 1} } ...F${index + 1} }`)
      } fragment F28 on Everything { text }`,
      "QUERY_TOO_COSTLY",
    ],
    ["too many tokens", `{ peek(words: [${repeat(10_000, () => '""')}]) { text } }`, "QUERY_TOO_LONG"],
  ];
  for (const [name, query, expected] of cases) {
    await t.step(
      `${name}: ${expected}`,
      async () => assert.match(reasonOf(await app.graphql(query)), new RegExp(expected)),
    );
  }

  await t.step("refuse variables nested too deeply", async () => {
    const input = JSON.parse(`${'{"inner":'.repeat(500)}{}${"}".repeat(500)}`);
    assert.equal(reasonOf(await app.mirror(input, "text")), "REQUEST_TOO_DEEP");
  });

  await t.step("refuse a body over the limit, also when it does not say its length", async () => {
    const body =
      new Response(JSON.stringify({ query: "{ __typename }", variables: { pad: "x".repeat(5 << 20) } })).body;
    assert.equal((await send({ method: "POST", headers: { "content-type": "application/json" }, body })).status, 413);
  });

  await t.step("refuse a mutation by GET, and what a form can post", async () => {
    const query = "mutation { mirror(input: {}) { text } }";
    app.state.received = undefined;
    const statuses = [
      await send({}, `?${new URLSearchParams({ query })}`),
      await send({ method: "POST", body: new URLSearchParams({ query }) }),
      await send({ method: "POST", body: JSON.stringify({ query }) }),
    ].map(({ status }) => status);
    assert.deepEqual([statuses, app.state.received], [[405, 415, 415], undefined]);
  });
});

Deno.test("the cost of a query counts its page sizes", async () => {
  using library = await startLibrary();
  const modules = [
    upstream(Library, { name: "library", url: library.url, defaults: { access: anyone, graphql: true } }),
  ];
  await using app = await startApp({ modules }, { env: { TENON_GRAPHQL_MAX_COST: "150" } });
  const page = "{ nodes { id title } }";
  assert.equal(reasonOf(await app.graphql(`{ listBooks(first: 50) ${page} }`)), "OK");
  assert.match((await app.graphql(`{ listBooks(first: 1000) ${page} }`)).errors[0].message, /costs 211,/);
  const byVariable = `query ($n: Int = 100) { listBooks(first: $n) ${page} }`;
  assert.equal(reasonOf(await app.graphql(byVariable)), "QUERY_TOO_COSTLY");
  assert.equal(reasonOf(await app.graphql(byVariable, { variables: { n: 5 } })), "OK");
});

const query = '{ read(text: "hi") { text } }';
const hash = createHash("sha256").update(query).digest("hex");

async function persisted(app, sha256Hash, query) {
  const body = JSON.stringify({ query, extensions: { persistedQuery: { version: 1, sha256Hash } } });
  const response = await app.fetch(
    new Request("http://localhost/graphql", { method: "POST", headers: { "content-type": "application/json" }, body }),
  );
  const result = await response.json();
  return result.data?.read.text ?? reasonOf(result);
}

Deno.test("a query that was sent once can be named by its hash", async () => {
  await using app = await startApp({ modules: [alpha()] });
  assert.equal(await persisted(app, hash), "PERSISTED_QUERY_NOT_FOUND");
  assert.equal(await persisted(app, hash, "{ read { text } }"), "PERSISTED_QUERY_MISMATCH");
  assert.equal(await persisted(app, hash, query), "hi");
  assert.equal(await persisted(app, hash), "hi");
});

Deno.test("with an allow-list, only its queries run", async () => {
  await using folder = await tempDir();
  const env = { TENON_GRAPHQL_ALLOW_LIST: `${folder.path}/queries.json` };
  await assert.rejects(startApp({ modules: [alpha()] }, { env }), /Cannot read TENON_GRAPHQL_ALLOW_LIST/);
  for (const manifest of [{ [hash]: query }, { operations: [{ id: hash, body: query }] }]) {
    await Deno.writeTextFile(env.TENON_GRAPHQL_ALLOW_LIST, `\uFEFF${JSON.stringify(manifest)}\r\n`);
    await using app = await startApp({ modules: [alpha()] }, { env });
    assert.equal(await persisted(app, hash), "hi");
    assert.equal(reasonOf(await app.graphql(query)), "OK");
    assert.equal(await persisted(app, hash, "{ read { text } }"), "QUERY_NOT_ALLOWED");
    assert.equal(reasonOf(await app.graphql(getIntrospectionQuery())), "QUERY_NOT_ALLOWED");
  }
});
