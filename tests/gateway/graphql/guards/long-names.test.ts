import { ok } from "@tenon/core";
import { createClient } from "graphql-ws";
import assert from "node:assert/strict";
import { startApp } from "../../../support/apps.ts";
import { subscribeOverSse } from "../../../support/event-stream.ts";
import { alpha } from "../../../support/probe.ts";

const repeat = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join(" ");
const reasonOf = ({ errors }) => errors?.[0].extensions.reason ?? errors?.[0].extensions.code ?? "OK";

/** Its operations answer with `number` items, and streams do so three times. */
async function startListing() {
  const listed = ({ number, text }) => ok({ text, items: Array(number).fill({ name: text }) });
  const watch = { handle: (request) => ReadableStream.from([request, request, request].map(listed)) };
  const app = await startApp({ modules: [alpha({ read: { handle: listed }, watch })] });
  return { ...app, ...await app.listen() };
}

async function overWebSocket(app, query, options) {
  const client = createClient({ url: `${app.http.replace("http", "ws")}/graphql`, retryAttempts: 0, ...options });
  try {
    return await Array.fromAsync(client.iterate({ query }));
  } catch (errors) {
    return [{ errors }];
  } finally {
    await client.dispose();
  }
}

const TRANSPORTS = {
  // The third request can take the direct path.
  "HTTP": async (app, query) => [await app.graphql(query), await app.graphql(query), await app.graphql(query)],
  "SSE": (app, query) => Array.fromAsync(subscribeOverSse(fetch, `${app.http}/graphql`, query)),
  "WebSocket": overWebSocket,
};

Deno.test("what multiplies into an answer", async (t) => {
  await using app = await startListing();
  const [longest, tooLong] = ["a".repeat(1024), "a".repeat(1025)];
  const often = (field) => repeat(90, (n) => `a${n}: ${field}`);
  const cases = [
    [`OP ${longest} { ROOT(number: 100) { items { ${longest}: name } } }`, "OK"],
    [`OP { ROOT(number: 50, text: "${"x".repeat(100_000)}") { items { title: name } } }`, "OK"],
    [`OP { ROOT(number: 100) { items { ${often("name")} } } }`, "OK"],
    [`OP { ROOT(number: 20000) { items { ${often("name")} } } }`, "RESPONSE_TOO_LARGE"],
    [`OP { ROOT(number: 20000) { ...F } } fragment F on Response { ${often("items { name }")} }`, "RESPONSE_TOO_LARGE"],
    [`OP { ROOT(number: 20000) { items { ${often("__typename")} } } }`, "RESPONSE_TOO_LARGE"],
    [`OP { ROOT(number: 20000) { items { ${longest}: name } } }`, "RESPONSE_TOO_LARGE"],
    [`OP { ROOT(text: "${"x".repeat(100_000)}") { ${often("text")} } }`, "RESPONSE_TOO_LARGE"],
    [`OP { ROOT { items { ${tooLong}: name } } }`, "NAME_TOO_LONG"],
    [`OP ${tooLong} { ROOT(items: [${repeat(100, (n) => `$v${n}`)}]) { text } }`, "NAME_TOO_LONG"],
    [`OP ($${tooLong}: Int) { ROOT(number: $${tooLong}) { text } }`, "NAME_TOO_LONG"],
    [`OP ($v: ${tooLong}) { ROOT { text } }`, "NAME_TOO_LONG"],
    [`OP { ROOT { ...${tooLong} } }`, "NAME_TOO_LONG"],
    [`OP { ROOT { ${tooLong} } }`, "NAME_TOO_LONG"],
    [`OP { ROOT(items: ${"[".repeat(102)}${"]".repeat(102)}) { text } }`, "REQUEST_TOO_DEEP"],
    [`OP { ROOT { text } } ${"#\n".repeat(50_001)}`, "QUERY_TOO_LONG"],
    [`OP { ROOT(text: """${"x\n".repeat(50_002)}""") { text } }`, "QUERY_TOO_LONG"],
    [
      `OP ($v: String = "${"x".repeat(1e6)}") { ROOT(items: [${"{ name: $v } ".repeat(50)}]) { text } }`,
      "TOO_MANY_VALUES",
    ],
    [
      `OP { ROOT(items: { name: "${"x".repeat(1e6)}" ${repeat(100, (n) => `f${n}: 1`)} }) { text } }`,
      "GRAPHQL_VALIDATION_FAILED",
    ],
    [`OP { ROOT(number: "${"x".repeat(1e6)}") { text } }`, "GRAPHQL_VALIDATION_FAILED"],
    [`OP { ROOT { "${"x".repeat(1e6)}" } }`, "GRAPHQL_PARSE_FAILED"],
  ];
  for (const [name, send] of Object.entries(TRANSPORTS)) {
    const [operation, root] = name === "HTTP" ? ["query", "read"] : ["subscription", "watch"];
    await t.step(`is refused in few words over ${name}`, async () => {
      for (const [query, expected] of cases) {
        const results = await send(app, query.replace("OP", operation).replace("ROOT", root));
        assert.deepEqual([...new Set(results.map(reasonOf))], [expected], query.slice(0, 80));
        if (expected === "OK") assert.equal(results.length, 3);
        else assert.ok(JSON.stringify(results).length < 10_000, query.slice(0, 80));
      }
    });
  }

  await t.step("includes introspection", async () => {
    const types = (fields) =>
      `query ($all: Boolean = true) { __schema { types { fields(includeDeprecated: $all) { ${fields} } } } }`;
    assert.equal(reasonOf(await app.graphql(types(often("name")))), "OK");
    assert.equal(
      reasonOf(await app.graphql(types(repeat(100, (n) => `${"a".repeat(1000)}${n}: name`)))),
      "RESPONSE_TOO_LARGE",
    );
  });

  await t.step("includes an operation's name beside the query, and its id on a WebSocket", async () => {
    const search = new URLSearchParams({ query: "{ __typename }", operationName: tooLong });
    assert.equal(reasonOf(await (await fetch(`${app.http}/graphql?${search}`)).json()), "NAME_TOO_LONG");
    const [result] = await overWebSocket(app, "{ __typename }", { generateID: () => tooLong });
    assert.equal(reasonOf(result), "NAME_TOO_LONG");
  });
});
