import {
  anyone,
  authenticated,
  defineApp,
  defineModule,
  graphqlType,
  join,
  ok,
  permission,
  query,
  upstream,
} from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { Authors, AuthorSchema } from "../gen/library/v1/authors_pb.ts";
import { BookSchema, Library } from "../gen/library/v1/library_pb.ts";
import { startApp } from "../support/apps.ts";
import { startLibrary } from "../support/library-server.ts";

const batchGetAuthors = query(Authors.method.batchGetAuthors, {
  access: anyone,
  handle: ({ ids }) => ok({ authors: ids.map((id) => ({ id, name: "Ann", royaltyAccount: "GB00" })) }),
});

const authors = defineModule({
  name: "authors",
  handlers: [batchGetAuthors],
  graphql: {
    types: [graphqlType(AuthorSchema, { name: "Writer", rename: { name: "penName" }, hide: ["royaltyAccount"] })],
  },
});

const library = upstream(Library, {
  name: "library",
  url: "grpc://127.0.0.1:50051",
  defaults: { access: authenticated, graphql: true },
  methods: {
    getBook: { access: anyone, graphql: { name: "book" }, cache: { ttl: "10s", shared: true } },
    addBook: {
      access: permission("books:add"),
      input: v.object({ book: v.object({ title: v.pipe(v.string(), v.trim(), v.nonEmpty()) }) }),
    },
  },
  grants: { librarian: ["books:add"] },
  graphql: { joins: [join(BookSchema, "author", { via: Authors.method.batchGetAuthors, key: "authorId" })] },
});

const seen: unknown[] = [];

const application = defineApp({
  modules: [library, authors],
  graphql: {
    extend({ builder, typeOf }) {
      builder.objectField(
        typeOf(BookSchema),
        "isBestseller",
        (t) => t.boolean({ resolve: (book) => book.copiesSold > 100_000n }),
      );
      builder.queryField("bookOfTheDay", (t) =>
        t.field({
          type: typeOf(BookSchema),
          resolve: (_root, _args, { call }) => call(Library.method.getBook, { id: "b0" }),
        }));
    },
    plugins: [{ onExecute: ({ args }) => void seen.push(args.operationName) }],
  },
});

Deno.test("the manual's upstream, renamed type, join and hand-written fields work together", async () => {
  using server = await startLibrary();
  server.books[0].authorId = "a1";
  await using app = await startApp(application, { env: { TENON_UPSTREAM_LIBRARY: server.url } });
  const { data } = await app.graphql("query Front { bookOfTheDay { isBestseller author { __typename penName } } }");
  assert.deepEqual(data.bookOfTheDay, { isBestseller: true, author: { __typename: "Writer", penName: "Ann" } });
  assert.equal(seen.length, 1);

  server.books.length = 0;
  assert.equal((await app.graphql('{ book(id: "b0") { title } }')).data.book.title, "Book 0");
  const add = async (roles) =>
    (await app.graphql('mutation { addBook(input: { book: { title: "Ash" } }) { title } }', {
      token: await app.issueToken({ id: "u", roles }),
    })).data.addBook;
  assert.deepEqual([await add([]), await add(["librarian"])], [null, { title: "Ash" }]);
});

Deno.test("what a hand-written resolver throws is logged, and reaches the client as INTERNAL", async () => {
  const extend = ({ builder }) =>
    builder.queryField("broken", (t) => t.string({ resolve: () => Promise.reject(new Error("a secret cause")) }));
  await using app = await startApp({ modules: [authors], graphql: { extend } });
  const { errors } = await app.graphql("{ broken }");
  assert.deepEqual([errors[0].extensions.code, errors[0].path], ["INTERNAL", ["broken"]]);
  assert.doesNotMatch(JSON.stringify(errors), /secret/);
  assert.equal(app.logs.at(-1).error.message, "a secret cause");
});
