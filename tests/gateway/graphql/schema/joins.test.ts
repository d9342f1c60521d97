import { anyone, authenticated, defineModule, fail, internal, join, ok, query, upstream } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { Authors } from "../../../gen/library/v1/authors_pb.ts";
import { BookSchema, Library } from "../../../gen/library/v1/library_pb.ts";
import { startApp } from "../../../support/apps.ts";
import { startLibrary } from "../../../support/library-server.ts";

const via = Authors.method.batchGetAuthors;

async function startJoined(library, { access = anyone, limit = 1000, joins } = {}) {
  const batches = [];
  const batchGetAuthors = query(via, {
    access,
    input: v.object({ ids: v.pipe(v.array(v.string()), v.maxLength(limit)) }),
    handle({ ids }) {
      batches.push(ids);
      if (ids.includes("secret")) return fail("PERMISSION_DENIED", "PSEUDONYM", "This author is not to be named");
      return ok({ authors: ids.filter((id) => id !== "gone").map((id) => ({ id, name: id.toUpperCase() })) });
    },
  });
  joins ??= [
    join(BookSchema, "author", { via, key: "authorId" }),
    join(BookSchema, "editors", { via, key: "editorIds" }),
  ];
  const modules = [
    upstream(Library, {
      name: "library",
      url: library.url,
      defaults: { access: anyone, graphql: true },
      graphql: { joins },
    }),
    defineModule({ name: "authors", handlers: [batchGetAuthors] }),
  ];
  return { ...await startApp({ modules }), batches };
}

Deno.test("joins are fetched in as few batches as the callee's limit allows", async () => {
  using library = await startLibrary({ books: 100 });
  library.books.forEach((book, index) =>
    book.editorIds = [0, 1, 2, 3, 4].map((line) => `e${index * 5 + line}`).concat("e0")
  );
  for (const [limit, sizes] of [[1000, [500]], [200, [200, 200, 100]]]) {
    await using app = await startJoined(library, { limit });
    const { data } = await app.graphql("{ listBooks(first: 100) { nodes { editors { name } } } }");
    assert.deepEqual(data.listBooks.nodes[99].editors.map(({ name }) => name), [
      "E495",
      "E496",
      "E497",
      "E498",
      "E499",
      "E0",
    ]);
    assert.deepEqual(app.batches.map((ids) => ids.length), sizes);
  }
});

Deno.test("a missing or forbidden item nulls that field alone", async () => {
  using library = await startLibrary();
  ["ann", "gone", "secret", "", "bob"].forEach((id, index) => library.books[index].authorId = id);
  await using app = await startJoined(library);
  const { data, errors } = await app.graphql("{ listBooks { nodes { id author { name } } } }");
  assert.deepEqual(data.listBooks.nodes.map(({ author }) => author?.name ?? null), ["ANN", null, null, null, "BOB"]);
  assert.deepEqual(errors.map(({ path, extensions }) => [path.join("."), extensions.reason]), [[
    "listBooks.nodes.2.author",
    "PSEUDONYM",
  ]]);
});

Deno.test("a join runs as the client, under the callee's access rule", async () => {
  using library = await startLibrary();
  library.books[0].authorId = "ann";
  await using app = await startJoined(library, { access: authenticated });
  const ask = (token) => app.graphql('{ getBook(id: "b0") { title author { name } } }', { token });
  const anonymous = await ask();
  assert.deepEqual([anonymous.data.getBook, anonymous.errors[0].extensions.code], [
    { title: "Book 0", author: null },
    "UNAUTHENTICATED",
  ]);
  assert.equal((await ask(await app.issueToken({ id: "u" }))).data.getBook.author.name, "ANN");
});

Deno.test("a join through a query for one key asks once for each distinct key", async () => {
  using library = await startLibrary();
  ["b1", "b1", "gone", "crash", ""].forEach((id, index) => library.books[index].authorId = id);
  library.books[0].editorIds = ["b2", "gone"];
  const joins = [
    join(BookSchema, "sequel", { via: Library.method.getBook, key: "authorId", batchSize: 2 }),
    join(BookSchema, "cited", { via: Library.method.getBook, key: "editorIds" }),
  ];
  await using app = await startJoined(library, { joins });
  const { data, errors } = await app.graphql("{ listBooks { nodes { sequel { id } cited { id } } } }");
  assert.deepEqual(data.listBooks.nodes.map(({ sequel }) => sequel?.id ?? null), ["b1", "b1", null, null, null]);
  assert.deepEqual(data.listBooks.nodes[0].cited, [{ id: "b2" }, null]);
  assert.deepEqual(errors.map(({ path }) => path.join(".")), ["listBooks.nodes.3.sequel"]);
  assert.equal(library.metadata.length, 1 + 3 + 2);
});

Deno.test("a join that cannot work stops the start", async () => {
  using library = await startLibrary();
  const start = (options, name = "author") =>
    startJoined(library, { joins: [join(BookSchema, name, { via, key: "authorId", ...options })] });
  await assert.rejects(start({}, "title"), /Book\.title has a name that is taken/);
  await assert.rejects(start({ key: "shelves" }), /needs "shelves" to be a scalar field/);
  await assert.rejects(start({ match: "code" }), /finds no key in library\.v1\.Author/);
  await assert.rejects(start({ via: Library.method.listBooks }), /to be a query with one list of keys/);
  await assert.rejects(start({ via: Library.method.addBook }), /to be a query that does not stream/);
  await assert.rejects(start({ via: Library.method.getBook, result: "title" }), /finds no message to answer with/);
  await assert.rejects(startJoined(library, { access: internal }), /which no client may call/);
});

Deno.test("what aliases add through a join is limited, and its errors are too", async () => {
  using library = await startLibrary();
  await using app = await startJoined(library);
  const ask = (fields) => app.graphql(`{ getBook(id: "b0") { ${fields} } }`);
  const often = (field) => Array.from({ length: 90 }, (_, index) => `a${index}: ${field}`).join(" ");

  Object.assign(library.books[0], { authorId: "x".repeat(100_000), editorIds: ["x".repeat(100_000)] });
  assert.equal((await ask("a: author { name } b: editors { x: name y: name }")).errors, undefined);
  for (const fields of [often("author { name }"), `editors { ${often("name")} }`]) {
    assert.equal((await ask(fields)).errors[0].extensions.reason, "RESPONSE_TOO_LARGE");
  }

  library.books[0].editorIds = Array(2000).fill("secret");
  const { errors } = await ask(`${"a".repeat(1000)}: editors { name }`);
  assert.equal(errors.at(-1).message, `${2001 - errors.length} more errors are left out.`);
  assert.ok(JSON.stringify(errors).length < 1_100_000);
});
