import { anyone, command, defineModule, fail, join, ok, query, stream } from "@tenon/core";
import { once } from "node:events";
import { Authors, AuthorSchema } from "../../../gen/library/v1/authors_pb.ts";
import { BookSchema, Library } from "../../../gen/library/v1/library_pb.ts";
import { startApp } from "../../../support/apps.ts";

export const APOLLO = "multipart/mixed;deferSpec=20220824,application/json";
export const V02 = "multipart/mixed;incrementalSpec=v0.2,application/graphql-response+json,application/json;q=0.9";

const bookOf = (id) => ({ id, title: `Book ${id}`, authorId: id });

/** Books whose author has the book's id. `hold()` keeps authors from answering until what it returns is called. */
export async function startBooks({ env, plugins, timeout } = {}) {
  const state = { batches: [], waiting: 0, gate: undefined };
  const open = { access: anyone, graphql: true };
  const via = Authors.method.batchGetAuthors;
  const handlers = [
    query(Library.method.getBook, {
      ...open,
      handle({ id }, { responseHeaders, cookies }) {
        if (id === "public") responseHeaders.set("cache-control", "public, max-age=60");
        if (id === "headers") {
          responseHeaders.set("x-early", "1");
          cookies.set("early", "1");
        }
        return ok(bookOf(id));
      },
    }),
    query(Library.method.listBooks, { ...open, handle: () => ok({ books: ["a", "b", "c"].map(bookOf) }) }),
    command(Library.method.addBook, { ...open, handle: ({ book }) => ok(bookOf(book.id)) }),
    stream(Library.method.watchBooks, { ...open, handle: () => ReadableStream.from([ok(bookOf("a"))]) }),
    command(Library.method.importBooks, { access: anyone, handle: () => ok({}) }),
    query(via, {
      access: anyone,
      timeout,
      async handle({ ids }, { signal, responseHeaders, cookies }) {
        state.batches.push(ids);
        state.waiting++;
        if (state.gate) await Promise.race([state.gate, once(signal, "abort")]);
        state.waiting--;
        if (ids.includes("denied")) return fail("PERMISSION_DENIED", "PSEUDONYM", "Not to be named");
        if (ids.includes("headers")) {
          responseHeaders.set("x-late", "1");
          cookies.set("late", "1");
        }
        return ok({ authors: ids.map((id) => ({ id, name: id.toUpperCase(), royaltyAccount: `${id}'s` })) });
      },
    }),
  ];
  const graphql = {
    joins: [
      join(BookSchema, "author", { via, key: "authorId" }),
      join(AuthorSchema, "agent", { via, key: "royaltyAccount" }),
    ],
    extend({ builder, typeOf }) {
      const crash = () => Promise.reject(new Error("a secret cause"));
      builder.objectFields(typeOf(BookSchema), (t) => ({
        crash: t.string({ nullable: true, resolve: crash }),
        fatal: t.string({ nullable: false, resolve: crash }),
        unfit: t.int({ nullable: true, resolve: () => "a secret value" }),
      }));
    },
  };
  const modules = [defineModule({ name: "books", handlers, graphql })];
  const app = await startApp({ modules, graphql: { plugins } }, { env });
  const { http } = await app.listen();
  return {
    ...app,
    http,
    state,
    hold() {
      const { promise, resolve } = Promise.withResolvers();
      state.gate = promise;
      return () => (state.gate = undefined, resolve());
    },
    post: (query, { accept = APOLLO, send = fetch, ...params } = {}) =>
      send(
        new Request(`${http}/graphql`, {
          method: "POST",
          headers: { "content-type": "application/json", accept },
          body: JSON.stringify({ query, ...params }),
        }),
      ),
  };
}
