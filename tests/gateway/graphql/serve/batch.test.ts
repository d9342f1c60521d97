import { anyone, defineModule, join, ok, query, role } from "@tenon/core";
import { GraphQLError } from "graphql";
import assert from "node:assert/strict";
import { sha256Hex } from "../../../../src/gateway/graphql/execute/persisted-queries.ts";
import { Authors } from "../../../gen/library/v1/authors_pb.ts";
import { ResponseSchema } from "../../../gen/probe/v1/probe_pb.ts";
import { startApp, until } from "../../../support/apps.ts";
import { alpha, beta } from "../../../support/probe.ts";

const read = (text = "") => ({ query: "query ($text: String) { read(text: $text) { text } }", variables: { text } });
const write = (text) => ({
  query: "mutation ($text: String) { write(input: { text: $text }) { text } }",
  variables: { text },
});
const pause = () => new Promise((resolve) => setTimeout(resolve, 2));

/** "OK", or the reason or code of a result's first error. */
const outcome = ({ errors }) => errors ? errors[0].extensions.reason ?? errors[0].extensions.code : "OK";

async function post(app, body, { headers, path = "/graphql", method = "POST", signal } = {}) {
  const response = await app.fetch(
    new Request(`http://localhost${path}`, {
      method,
      signal,
      headers: { "content-type": "application/json", ...headers },
      body: typeof body === "string"
        ? body
        : JSON.stringify(body.map?.((it) => it?.length > 0 ? { query: it } : it) ?? body),
    }),
  );
  const json = await response.json();
  return { status: response.status, headers: response.headers, json, outcomes: [json].flat().map(outcome) };
}

/** `seen.steps` has the start and end of each write, and each read. A read of `""` answers with the last write. */
async function startNotes({ env, plugins, write: writeOptions } = {}) {
  const seen = { steps: [], lookups: [], last: "" };
  const via = Authors.method.batchGetAuthors;
  const modules = [
    alpha({
      graphql: { joins: [join(ResponseSchema, "author", { via, key: "text" })] },
      dependsOn: ["authors"],
      read: { handle: ({ text }) => (seen.steps.push("read"), ok({ text: text || seen.last })) },
      write: {
        async handle({ text }, { cookies }) {
          seen.steps.push(`start ${text}`);
          await pause();
          seen.steps.push(`end ${seen.last = text}`);
          cookies.set("last", text);
          cookies.set(`saw-${text}`, "1");
          return ok({ text });
        },
        ...writeOptions,
      },
      writeMore: { rateLimit: { limit: 3, per: "1h", by: "address" } },
    }),
    beta({ look: { access: role("admin") } }),
    defineModule({
      name: "authors",
      handlers: [query(via, {
        access: anyone,
        handle: ({ ids }) => (seen.lookups.push(ids), ok({ authors: ids.map((id) => ({ id, name: seen.last })) })),
      })],
    }),
  ];
  return { ...await startApp({ modules, graphql: { plugins } }, { env }), seen };
}

Deno.test("a batch", async (t) => {
  await using app = await startNotes();
  const { seen } = app;

  await t.step("is answered in order, however it is spelled", async () => {
    const text = JSON.stringify([read("a"), { ...read("b"), id: 7, operationName: "" }]);
    for (
      const [body, options] of [
        [text],
        [`\uFEFF \r\n\t${text}`, { headers: { "content-type": "Application/JSON; charset=UTF-8" } }],
        [text, { method: "QUERY" }],
        [text, { path: "/v1/graphql" }],
        [text, { headers: { accept: "multipart/mixed" } }],
        [text, { headers: { accept: "text/event-stream" } }],
      ]
    ) {
      const { status, json } = await post(app, body, options);
      assert.deepEqual([status, json], [200, ["a", "b"].map((text) => ({ data: { read: { text } } }))]);
    }
    const headers = { "content-type": "application/json", accept: "text/event-stream" };
    const single = await app.fetch(
      new Request("http://localhost/graphql", { method: "POST", headers, body: JSON.stringify(read()) }),
    );
    assert.match(await single.text(), /event: next/);
    assert.equal((await post(app, [read()])).json.length, 1);
  });

  await t.step("is refused unless it is a short list of objects", async () => {
    const first = JSON.stringify(write("no"));
    for (
      const [body, reason, message] of [
        ["[]", "MALFORMED_REQUEST", /empty/],
        [`[${first},[${first}]]`, "MALFORMED_REQUEST", /index 1 is a batch itself/],
        ...["null", "1", '"{ a }"'].map((it) => [`[${first},${it}]`, "MALFORMED_REQUEST", /index 1 is not an object/]),
        [Array(11).fill(write("no")), "TOO_MANY_OPERATIONS", /11 operations, and the limit is 10/],
      ]
    ) {
      const { status, json } = await post(app, body);
      assert.deepEqual([status, outcome(json)], [400, reason]);
      assert.match(json.errors[0].message, message);
    }
    assert.equal((await post(app, [write("no")], { headers: { "content-type": "text/plain" } })).status, 415);
    assert.equal((await post(app, [write("no")], { headers: { origin: "https://other.example" } })).status, 403);
    assert.deepEqual((await post(app, [write("no")], { method: "QUERY" })).outcomes, ["MALFORMED_REQUEST"]);
    assert.equal(seen.last, "");
  });

  await t.step("has each failure in its own place", async () => {
    const cases = [
      ["{", "GRAPHQL_PARSE_FAILED"],
      ["{ nothing }", "GRAPHQL_VALIDATION_FAILED"],
      [{}, "MALFORMED_REQUEST"],
      [{ ...read(), operationName: "Other" }, "OPERATION_RESOLUTION_FAILURE"],
      [read(1), "INVALID_ARGUMENT"],
      [write("kept"), "OK"],
      [{ extensions: { persistedQuery: { sha256Hash: "00" } } }, "PERSISTED_QUERY_NOT_FOUND"],
      ["subscription { watch { text } }", "SUBSCRIPTION_IN_BATCH"],
      ["{ look { text } }", outcome(await app.graphql("{ look { text } }"))],
      [read(), "OK"],
    ];
    const accept = "application/graphql-response+json";
    const { status, headers, json, outcomes } = await post(app, cases.map(([entry]) => entry), { headers: { accept } });
    assert.deepEqual([status, outcomes], [200, cases.map(([, expected]) => expected)]);
    assert.equal(headers.get("content-type"), `${accept}; charset=utf-8`);
    const ids = new Set(json.flatMap(({ errors = [] }) => errors.map(({ extensions }) => extensions.requestId)));
    assert.deepEqual([...ids], [headers.get("x-request-id")]);
  });

  await t.step("runs each mutation alone and in its place, and sends the cookies of all", async () => {
    const query = write("a").query;
    // Hashing the query makes the first mutation the last to be ready.
    const extensions = { persistedQuery: { version: 1, sha256Hash: await sha256Hex(query) } };
    seen.steps.length = 0;
    const { json, headers } = await post(app, [read(), { ...write("a"), extensions }, read(), write("b"), read()]);
    assert.deepEqual(json.map(({ data }) => (data.read ?? data.write).text), ["kept", "a", "a", "b", "b"]);
    assert.deepEqual(seen.steps, ["read", "start a", "end a", "read", "start b", "end b", "read"]);
    const cookies = Object.fromEntries(headers.getSetCookie().map((line) => line.split(";")[0].split("=")));
    assert.deepEqual(cookies, { last: "b", "saw-a": "1", "saw-b": "1" });
    assert.deepEqual((await post(app, [{ variables: { text: "c" }, extensions }])).json[0].data.write, { text: "c" });
  });

  await t.step("joins in one call for the queries between two mutations", async () => {
    const joined = (id) => `{ read(text: "${id}") { author { id name } } }`;
    const { json } = await post(app, [joined("x"), joined("y"), write("d"), joined("x"), joined("z")]);
    assert.deepEqual(seen.lookups, [["x", "y"], ["x", "z"]]);
    assert.deepEqual(json.map(({ data }) => Object.values(data.read?.author ?? {}).join()), [
      "x,c",
      "y,c",
      "",
      "x,d",
      "z,d",
    ]);
  });

  await t.step("has the whole result of a query with @defer", async () => {
    const deferred = '{ read(text: "x") { text ... @defer { author { name } } } }';
    const headers = { accept: "multipart/mixed;deferSpec=20220824,application/json" };
    const { json } = await post(app, [deferred, write("e"), deferred], { headers });
    const whole = (name) => ({ data: { read: { text: "x", author: { name } } } });
    assert.deepEqual([json[0], json[2]], [whole("d"), whole("e")]);
  });

  await t.step("counts each operation against a rate limit", async () => {
    const { outcomes } = await post(app, Array(10).fill("mutation { writeMore(input: {}) { text } }"));
    assert.deepEqual(outcomes, [...Array(3).fill("OK"), ...Array(7).fill("RATE_LIMITED")]);
  });

  await t.step("shares the room for errors of validation", async () => {
    const wrong = `{ ${Array.from({ length: 99 }, (_, index) => `${"n".repeat(900)}${index}`).join(" ")} }`;
    const { json } = await post(app, Array(10).fill(wrong));
    assert.ok(json.every(({ errors }) => errors.length > 0 && errors.length < 5));
  });
});

Deno.test("a batch has the budget of one request", async (t) => {
  await using app = await startNotes({
    env: {
      TENON_GRAPHQL_MAX_TOKENS: "300",
      TENON_GRAPHQL_MAX_ALIASES: "6",
      TENON_GRAPHQL_MAX_COST: "250",
      TENON_GRAPHQL_MAX_DEPTH: "3",
      TENON_MAX_VALUES: "100",
      TENON_MAX_BODY_BYTES: "20000",
    },
  });
  const repeat = (count, part) => Array.from({ length: count }, (_, index) => part.replaceAll("%", index)).join(" ");
  const halves = {
    cost: ["QUERY_TOO_COSTLY", `{ read { items { ${repeat(6, "name quantity")} } } }`],
    aliases: ["TOO_MANY_ALIASES", `{ ${repeat(4, "a%: read { text }")} }`],
    tokens: ["QUERY_TOO_LONG", `{ read(items: [${repeat(30, "{ quantity: 1 }")}]) { text } }`],
    "steps to validate": ["QUERY_TOO_COSTLY", `{ read { ${repeat(100, "text")} } }`, /too often/],
    comments: ["QUERY_TOO_LONG", `${repeat(60, "#\n")} { __typename }`],
    "lines of strings": ["QUERY_TOO_LONG", `{ read(text: """${repeat(60, "a\n")}""") { text } }`],
    "repeated variables": ["TOO_MANY_VALUES", {
      query: "query ($t: String) { read(text: $t, pin: $t) { text } }",
      variables: { t: "a".repeat(64 * 60) },
    }],
    "values of the body": ["TOO_MANY_VALUES", { ...read(), extensions: { list: Array(60).fill(0) } }],
  };
  for (const [name, [reason, half, message = /./]] of Object.entries(halves)) {
    await t.step(name, async () => {
      assert.deepEqual((await post(app, [half])).outcomes, ["OK"]);
      // The second time, the queries are known.
      for (const _ of [1, 2]) {
        const { status, outcomes, json } = await post(app, [write("no"), half, half]);
        assert.deepEqual([status, new Set(outcomes)], [reason === "TOO_MANY_VALUES" ? 413 : 400, new Set([reason])]);
        assert.match([json].flat()[0].errors[0].message, message);
      }
      assert.equal(app.seen.last, "");
    });
  }

  await t.step("one operation that is over it stops the others", async () => {
    for (const _ of [1, 2]) {
      const { outcomes } = await post(app, [write("no"), `{ ${repeat(301, "a")} }`]);
      assert.deepEqual([outcomes, app.seen.last], [["QUERY_TOO_LONG", "QUERY_TOO_LONG"], ""]);
    }
  });

  await t.step("depth is each operation's own", async () => {
    const { outcomes } = await post(app, ["{ __schema { types { fields { name } } } }", read()]);
    assert.deepEqual(outcomes, ["QUERY_TOO_DEEP", "OK"]);
  });

  await t.step("a repeated root field counts as an alias", async () => {
    const entry = "{ ...F } fragment F on Query { read { text } }";
    assert.equal((await post(app, Array(7).fill(entry))).status, 200);
    assert.deepEqual((await post(app, Array(8).fill(entry))).outcomes, Array(8).fill("TOO_MANY_ALIASES"));
  });

  await t.step("what aliases and repeated introspection add to the answer", async () => {
    app.seen.last = "a".repeat(12_000);
    const twice = "{ read { text again: text } }";
    assert.deepEqual((await post(app, [twice, twice])).outcomes, ["OK", "RESPONSE_TOO_LARGE"]);
    const types = "{ __schema { types { name description } directives { description } } }";
    assert.equal((await post(app, [types, types])).status, 200);
    assert.deepEqual((await post(app, Array(7).fill(types))).outcomes, Array(7).fill("RESPONSE_TOO_LARGE"));
  });
});

Deno.test("a batch's length is a setting", async () => {
  for (const [limit, expected] of [["0", "MALFORMED_REQUEST"], ["1", "MALFORMED_REQUEST"], ["11", "OK"]]) {
    await using app = await startApp({ modules: [alpha()] }, { env: { TENON_GRAPHQL_MAX_BATCH: limit } });
    assert.equal((await post(app, Array(Number(limit) || 1).fill(read()))).outcomes[0], expected);
    assert.equal(outcome((await post(app, read())).json), "OK");
  }
});

Deno.test("the allow-list and plugins see each operation of a batch", async () => {
  const file = await Deno.makeTempFile();
  using cleanup = new DisposableStack();
  cleanup.defer(() => Deno.removeSync(file));
  await Deno.writeTextFile(file, JSON.stringify({ r: read().query, w: write().query }));
  const executed = [];
  const stuck = Promise.withResolvers();
  const plugin = {
    onParams({ params: { variables }, setResult }) {
      if (variables?.text === "kept") setResult({ data: { kept: true } });
      if (variables?.text === "errors") setResult({ errors: Array(300).fill(new GraphQLError("a".repeat(2000))) });
      if (variables?.text === "stuck") return (executed.push("stuck"), stuck.promise);
    },
    onExecute({ args: { contextValue: { params } } }) {
      executed.push(params.variables.text);
      if (params.variables.text === "thrown") throw new Error("By accident");
    },
    onExecutionResult: ({ context }) => void (context.params?.variables?.text === "held" && stuck.resolve()),
  };
  await using app = await startNotes({ env: { TENON_GRAPHQL_ALLOW_LIST: file }, plugins: [plugin] });
  const byId = { extensions: { persistedQuery: { sha256Hash: "r" } }, variables: { text: "b" } };
  const { outcomes } = await post(app, [write("a"), "{ __typename }", read("kept"), write("thrown"), byId]);
  assert.deepEqual(outcomes, ["OK", "QUERY_NOT_ALLOWED", "OK", outcomes[3], "OK"]);
  assert.match(outcomes[3], /INTERNAL/);
  assert.deepEqual(executed, ["a", "thrown", "b"]);

  const { json } = await post(app, Array(3).fill(read("errors")));
  const lastReasons = json.map(({ errors }) => errors.at(-1).extensions.reason);
  assert.deepEqual(lastReasons, [undefined, "TOO_MANY_ERRORS", "TOO_MANY_ERRORS"]);

  // The second waits for the end of the first, which waits until the second has been checked.
  const client = new AbortController();
  const answer = post(app, [write("held"), read("stuck")], { signal: client.signal });
  await until(() => executed.includes("stuck"));
  client.abort();
  await answer.catch(() => {});
  assert.equal(app.seen.last, "a");
});
