import { anyone, authenticated, StartupError, upstream } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { Library } from "../../../gen/library/v1/library_pb.ts";
import { ShapeService } from "../../../gen/shapes/v1/shapes_pb.ts";
import { startApp, until, valueOf } from "../../../support/apps.ts";
import { subscribeOverSse } from "../../../support/event-stream.ts";
import { startLibrary } from "../../../support/library-server.ts";
import { alpha } from "../../../support/probe.ts";
import { schemaOf } from "../shapes.ts";

const open = { access: anyone, graphql: true };

function startGateway(library, options) {
  return startApp({
    modules: [upstream(Library, { name: "library", url: library.url, defaults: open, ...options }), alpha()],
  });
}

Deno.test("an existing gRPC service", async (t) => {
  using library = await startLibrary();
  const input = v.object({ book: v.object({ title: v.pipe(v.string(), v.trim(), v.nonEmpty()) }) });
  await using app = await startGateway(library, {
    methods: { addBook: { access: authenticated, input }, getBook: { timeout: 500 } },
  });
  const token = await app.issueToken({ id: "ann" });

  await t.step("answers queries", async () => {
    const { data } = await app.graphql('{ getBook(id: "b1") { title copiesSold } }');
    assert.deepEqual(data.getBook, { title: "Book 1", copiesSold: "9007199254740993" });
  });

  await t.step(
    "gets only calls that passed the pipeline, with the fields that the validator does not list",
    async () => {
      const add = (title, token) =>
        app.graphql(`mutation { addBook(input: { book: { id: "new", title: "${title}" } }) { id title } }`, { token });
      const before = library.metadata.length;
      assert.equal((await add("Oak")).errors[0].extensions.code, "UNAUTHENTICATED");
      assert.equal((await add(" ", token)).errors[0].extensions.fields[0].path, "book.title");
      assert.equal(library.metadata.length, before);
      assert.deepEqual((await add(" Oak ", token)).data.addBook, { id: "new", title: "Oak" });
      library.books.pop();
    },
  );

  await t.step("learns the request id and not the token", async () => {
    await app.graphql('{ getBook(id: "b1") { id } }', { token, headers: { "x-request-id": "r-1" } });
    assert.deepEqual([library.metadata.at(-1)["x-request-id"], library.metadata.at(-1).authorization], [
      "r-1",
      undefined,
    ]);
  });

  await t.step("fails with its own codes, and keeps its stack traces", async () => {
    const { errors } = await app.graphql(
      '{ a: getBook(id: "none") { id } b: getBook(id: "crash") { id } c: getBook(id: "stall") { id } }',
    );
    const [a, b, c] = ["a", "b", "c"].map((alias) => errors.find(({ path }) => path[0] === alias));
    assert.deepEqual([a, b, c].map(({ extensions }) => extensions.code), ["NOT_FOUND", "UNKNOWN", "DEADLINE_EXCEEDED"]);
    assert.equal(a.message, "No such book");
    assert.doesNotMatch(b.message, /Shelf/);
    assert.match(JSON.stringify(app.logs), /Shelf\.java/);
  });

  await t.step("pages as a connection, from any item's cursor", async () => {
    const page = async (first, after) =>
      (await app.graphql(
        "query ($first: Int, $after: String) { listBooks(first: $first, after: $after) { totalSize edges { cursor node { id } } pageInfo { hasNextPage endCursor } } }",
        { variables: { first, after } },
      )).data.listBooks;
    const ids = ({ edges }) => edges.map(({ node }) => node.id).join();
    const first = await page(3);
    assert.deepEqual([ids(first), first.totalSize, first.pageInfo.hasNextPage], ["b0,b1,b2", 5, true]);
    assert.equal(ids(await page(2, first.edges[0].cursor)), "b1,b2");
    const last = await page(3, first.pageInfo.endCursor);
    assert.deepEqual([ids(last), last.pageInfo.hasNextPage], ["b3,b4", false]);
    assert.equal(ids(await page(3, last.pageInfo.endCursor)), "");
    assert.equal(await page(3, "nonsense"), null);
  });

  await t.step("streams into a subscription, and is released when the client leaves", async () => {
    const watch = (count) =>
      subscribeOverSse(app.fetch, "http://localhost/graphql", `subscription { watchBooks(count: ${count}) { id } }`);
    assert.deepEqual((await Array.fromAsync(watch(2))).map(({ data }) => data.watchBooks.id), ["b0", "b1"]);
    await until(() => library.streams === 0);
    for await (const _ of watch(0)) {
      assert.equal(library.streams, 1);
      break;
    }
    await until(() => library.streams === 0);
  });

  await t.step("takes a stream of requests over RPC", async () => {
    assert.equal(valueOf(await app.call(Library.method.importBooks, ReadableStream.from([{}, {}, {}]))).count, 3);
  });
});

Deno.test("the token goes upstream where that is configured", async () => {
  using library = await startLibrary();
  await using app = await startGateway(library, { forwardToken: true });
  const token = await app.issueToken({ id: "ann" });
  await app.graphql('{ getBook(id: "b1") { id } }', { token });
  assert.equal(library.metadata[0].authorization, `Bearer ${token}`);
});

Deno.test("an upstream that is down fails its own fields only, and works again when it returns", async () => {
  const library = await startLibrary();
  await using app = await startGateway(library);
  const ask = () => app.graphql('{ getBook(id: "b1") { id } read(text: "here") { text } }');
  assert.equal((await ask()).errors, undefined);
  library[Symbol.dispose]();
  for (let round = 0; round < 4; round++) {
    const { data, errors } = await ask();
    assert.deepEqual(data, { getBook: null, read: { text: "here" } });
    assert.deepEqual(errors.map(({ extensions }) => [extensions.code, extensions.reason]), [[
      "UNAVAILABLE",
      "UNREACHABLE",
    ]]);
  }
  using _again = await startLibrary({ port: library.port });
  await until(async () => (await ask()).data.getBook);
});

Deno.test("a method is a query by its option or its first word, unless told otherwise", async () => {
  const options = {
    name: "shapes",
    url: "grpc://127.0.0.1:1",
    defaults: open,
    methods: { mirror: { kind: "query" }, stamp: { graphql: false } },
  };
  await using app = await startApp({ modules: [upstream(ShapeService, options)] });
  const schema = await schemaOf(app);
  const names = [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()].map((type) =>
    Object.keys(type.getFields())
  );
  assert.deepEqual(names, [["mirror", "peek", "getHollow"], ["listening", "updateProfile"], ["follow"]]);
});

Deno.test("an upstream without an access rule or a URL does not start", async () => {
  await assert.rejects(startApp({ modules: [upstream(Library, { name: "library" })] }), (error) => {
    assert.ok(error instanceof StartupError);
    assert.match(error.message, /TENON_UPSTREAM_LIBRARY is not set[^]*Library\/GetBook has no access rule/);
    return true;
  });
});
