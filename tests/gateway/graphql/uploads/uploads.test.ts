import { anyone, command, defineModule, ok } from "@tenon/core";
import { Client, fetchExchange } from "@urql/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { listening } from "../../../split/topologies.ts";
import { startApp } from "../../../support/apps.ts";
import { tempDir } from "../../../support/places.ts";
import { alpha } from "../../../support/probe.ts";
import {
  bytesOf,
  END,
  form,
  head,
  join,
  MAP,
  operationsOf,
  part,
  queryOf,
  Scan,
  scanner,
  send,
  single,
  TYPE,
} from "./scanner.ts";

const text = (bytes) => new TextDecoder().decode(bytes);
const hashOf = (query) => createHash("sha256").update(query).digest("hex");
const byHash = (query) => ({
  variables: { file: null },
  extensions: { persistedQuery: { version: 1, sha256Hash: hashOf(query) } },
});

Deno.test("a multipart request fills bytes fields", async (t) => {
  const { application, received } = scanner(100_000);
  await using server = await listening(application, { env: { TENON_CORS_ORIGINS: "https://app.example" } });
  const file = bytesOf(70_000);

  await t.step("from FormData, also once the operation is known", async () => {
    for (const content of [file, bytesOf(5), new Uint8Array()]) {
      assert.equal((await send(server, single("scan", content))).outcome, "200 OK");
      assert.deepEqual(received.at(-1).data, content);
    }
  });

  await t.step("and the same operation still takes base64", async () => {
    await server.graphql(queryOf("scan"), { variables: { file: btoa("plain") } });
    assert.equal(text(received.at(-1).data), "plain");
  });

  await t.step("from urql, in every kind of place", async () => {
    const client = new Client({ url: `${server.http}/graphql`, exchanges: [fetchExchange] });
    const blob = (content) => new Blob([content]);
    const { error } = await client.mutation("mutation ($input: ScansInput!) { scan(input: $input) { number } }", {
      input: {
        title: "Ü",
        data: new File([file], 'Füße "1".png', { type: "image/png" }),
        pages: [blob("one"), btoa("two"), blob("three")],
        parts: [{ raw: blob("raw") }, { boxed: blob("boxed"), parts: [{ data: blob("deep") }] }],
        byName: [{ key: "a", value: blob("entry") }],
        wrapped: blob("wrapped"),
      },
    });
    assert.equal(error, undefined);
    const { title, data, pages, parts: [first, second], byName, wrapped } = received.at(-1);
    assert.deepEqual([title, data], ["Ü", file]);
    assert.deepEqual(
      [...pages, first.source.value, second.source.value.value, second.parts[0].data, byName.a, wrapped].map(text),
      ["one", "two", "three", "raw", "boxed", "deep", "entry", "wrapped"],
    );
  });

  await t.step("from curl", async () => {
    await using folder = await tempDir();
    await Deno.writeFile(`${folder.path}/a.png`, file);
    const fields = [`operations=${JSON.stringify(operationsOf("scan"))}`, `map=${JSON.stringify(MAP)}`, "0=@a.png"];
    const args = ["-s", "--noproxy", "*", `${server.http}/graphql`, ...fields.flatMap((field) => ["-F", field])];
    const before = received.length;
    const { stdout } = await new Deno.Command("curl", { args, cwd: folder.path }).output();
    assert.deepEqual(JSON.parse(text(stdout)), { data: { scan: { number: before + 1 } } });
    assert.deepEqual(received.at(-1).data, file);
  });

  await t.step("with one file in two places, as Apollo's client sends it, and through fragments", async () => {
    const query = `query Other { __typename }
      mutation Mine($constructor: Bytes!, $list: [Bytes!], $lone: [Bytes!]) { ... on Mutation { ...Both } }
      fragment Both on Mutation {
        scan(input: { pages: $list, parts: [{ pages: [$constructor] }, { pages: $lone }] }) { number }
      }`;
    const map = { 1: ["variables.constructor", "variables.list.1"], 2: ["variables.list.0", "variables.lone"] };
    const operations = { query, operationName: "Mine", variables: { list: [null, null] } };
    assert.equal((await send(server, form(operations, map, { 2: "b", 1: "a" }))).outcome, "200 OK");
    const { pages, parts } = received.at(-1);
    assert.deepEqual([...pages, parts[0].pages[0], parts[1].pages[0]].map(text), ["b", "a", "a", "b"]);
  });

  await t.step("of a query and a subscription, and of none", async () => {
    const ask = (kind, field) =>
      form({ query: `${kind} ($file: Bytes) { ${field}(data: $file) { number } }` }, MAP, { 0: kind });
    assert.equal((await send(server, ask("query", "compare"))).outcome, "200 OK");
    const init = { method: "POST", body: ask("subscription", "follow"), headers: { accept: "text/event-stream" } };
    assert.match(await (await fetch(`${server.http}/graphql`, init)).text(), /"follow":\{"number":\d+\}/);
    assert.deepEqual(received.slice(-2).map(({ data }) => text(data)), ["query", "subscription"]);
    assert.deepEqual((await send(server, form({ query: "{ __typename }" }, {}, {}))).data, { __typename: "Query" });
  });

  const [operations, map] = [JSON.stringify(operationsOf("scan")), JSON.stringify(MAP)];
  const whole = join(head(operationsOf("scan")), part("0", "Ä\r\n--cu\r\n"), END);
  const respelled = (from, to) => whole.toString().replaceAll(from, to);
  const spellings = {
    "a part without a file name": [whole],
    "a quoted boundary": [respelled("--cut", "--a:b c=?"), 'multipart/form-data; boundary="a:b c=?"'],
    "capitals, spaces and a charset": [whole, "Multipart/Form-Data ; charset=UTF-8;  BOUNDARY=cut"],
    "headers in other letters": [
      respelled("Content-Disposition: form-data; name", "content-disposition:FORM-DATA;NAME"),
    ],
    "names without quotes": [respelled(/name="(\w+)"/g, "name=$1")],
    "the file name first": [respelled("; name", "; filename*=utf-8''a; filename=\"name=x;\"; name")],
    "typed parts": [
      respelled('"\r\n\r\n', '"\r\nContent-Type: text/plain; charset=utf-8\r\nContent-Transfer-Encoding: 8BIT\r\n\r\n'),
    ],
    "a byte order mark": [respelled("\r\n\r\n{", "\r\n\r\n\uFEFF{")],
    "a preamble and an epilogue": [join("Hello\r\n", whole, "Bye")],
    "no last line break": [whole.subarray(0, -2)],
    "another order": [join(part("0", "Ä\r\n--cu\r\n"), part("map", map), part("operations", operations), END)],
  };
  for (const [name, [body, type = TYPE["content-type"]]] of Object.entries(spellings)) {
    await t.step(`with ${name}`, async () => {
      const { outcome, message } = await send(server, body, { "content-type": type });
      assert.equal(outcome, "200 OK", message);
      assert.equal(text(received.at(-1).data), "Ä\r\n--cu\r\n");
    });
  }

  await t.step("whatever the file holds, and wherever the body is split", async () => {
    const ending = fc.array(fc.constantFrom("\r", "\n", "\r\n", "-", "--", "\r\n--cu", "\r\n\r\n", "x"), {
      maxLength: 12,
    });
    // The lengths put the file's end around the end of the first block that the parser gets.
    const length = fc.integer({ min: -60, max: 10 }).map((more) => 16_384 - whole.length + 25 + more);
    await fc.assert(
      fc.asyncProperty(length, ending, fc.integer({ min: 7, max: 20_000 }), async (length, ending, size) => {
        const content = new Uint8Array(join(bytesOf(length), ending.join("")));
        const bytes = join(head(operationsOf("scan")), part("0", content), END);
        const chunks = Array.from(
          { length: Math.ceil(bytes.length / size) },
          (_, at) => bytes.subarray(at * size, (at + 1) * size),
        );
        const init = { method: "POST", headers: TYPE, body: ReadableStream.from(chunks) };
        assert.ok((await (await server.fetch(new Request("http://localhost/graphql", init))).json()).data.scan);
        assert.deepEqual(received.at(-1).data, content);
      }),
      { seed: 18, numRuns: 100 },
    );
  });

  await t.step("under an idempotency key, which covers the file's contents", async () => {
    const keyed = (content) => send(server, single("scan", content), { "idempotency-key": "k" });
    const first = await keyed(file);
    assert.deepEqual((await keyed(file)).data, first.data);
    assert.equal((await keyed(file.with(-1, file.at(-1) ^ 1))).outcome, "200 IDEMPOTENCY_KEY_REUSED");
    assert.equal(received.length, first.data.scan.number);
  });

  await t.step("of an automatic persisted query", async () => {
    const query = `${queryOf("scan")} # persisted`;
    const outcomes = [];
    for (const operations of [byHash(query), { ...byHash(query), query }, byHash(query)]) {
      outcomes.push((await send(server, form(operations, MAP, { 0: file }))).outcome);
    }
    assert.deepEqual(outcomes, ["200 PERSISTED_QUERY_NOT_FOUND", "200 OK", "200 OK"]);
  });

  await t.step("from a page of a listed origin, and of no other", async () => {
    const from = async (origin) => (await send(server, single("scan", "a"), { origin })).outcome;
    assert.deepEqual([await from("https://app.example"), await from("https://other.example")], [
      "200 OK",
      "403 ORIGIN_NOT_ALLOWED",
    ]);
  });
});

Deno.test("the allow-list holds for uploads", async () => {
  await using folder = await tempDir();
  const query = queryOf("scan");
  await Deno.writeTextFile(`${folder.path}/list.json`, JSON.stringify({ [hashOf(query)]: query }));
  const { application, received } = scanner(10);
  await using server = await listening(application, { env: { TENON_GRAPHQL_ALLOW_LIST: `${folder.path}/list.json` } });
  assert.equal((await send(server, form(byHash(query), MAP, { 0: "a" }))).outcome, "200 OK");
  assert.equal((await send(server, single("scanSmall", "b"))).outcome, "403 QUERY_NOT_ALLOWED");
  assert.deepEqual(received.map(({ data }) => text(data)), ["a"]);
});

Deno.test("a plugin sees no two files as the same variable, and none of their contents", async () => {
  const seen = new Set();
  const plugins = [{ onParams: ({ params }) => void seen.add(JSON.stringify(params.variables)) }];
  const { application, received } = scanner(10, { graphql: { plugins } });
  await using server = await listening(application, { env: { TENON_DIRECT_PATHS: "false" } });
  for (const content of ["a", "b"]) await send(server, single("scan", content));
  assert.deepEqual(received.map(({ data }) => text(data)), ["a", "b"]);
  assert.deepEqual([...seen].map((json) => /^\{"file":"\[file [\w-]+\]"\}$/.test(json)), [true, true]);
});

Deno.test("an application that allows no upload takes no multipart request", async () => {
  await using server = await listening({ modules: [alpha()] });
  const { outcome, headers } = await send(server, form({ query: "{ __typename }" }, {}, {}));
  assert.deepEqual([outcome, headers.get("accept-post")], [
    "415 CONTENT_TYPE_UNSUPPORTED",
    "application/json, application/graphql",
  ]);
});

Deno.test("a wrong upload option stops the start", async () => {
  const withOption = (upload) => {
    const handlers = [command(Scan, { access: anyone, graphql: { upload }, handle: () => ok({}) })];
    return startApp({ modules: [defineModule({ name: "scanner", handlers })] });
  };
  for (
    const upload of [true, null, {}, { maxBytes: "10MB" }, { maxBytes: 0 }, { maxBytes: 1.5 }, { maxBytes: 2 ** 30 }]
  ) {
    await assert.rejects(withOption(upload), /Scanner\/Scan needs upload: \{ maxBytes \}/);
  }
  await assert.rejects(withOption({ maxBytes: 1, maxFiles: 1 }), /unknown option "maxFiles"/);
  const write = { graphql: { upload: { maxBytes: 1 } } };
  await assert.rejects(
    startApp({ modules: [alpha({ write })] }),
    /Write allows an upload, and its request shows no bytes/,
  );
});
