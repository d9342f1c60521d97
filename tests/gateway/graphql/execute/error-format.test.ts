import { anyone, command, defineModule, ok, query, stream } from "@tenon/core";
import { GraphQLError } from "graphql";
import assert from "node:assert/strict";
import { Library } from "../../../gen/library/v1/library_pb.ts";
import { startApp } from "../../../support/apps.ts";

const LATE = { printedAt: { seconds: 10n ** 12n } };
const open = { access: anyone, graphql: true, handle: () => ok({}) };
const application = {
  modules: [defineModule({
    name: "library",
    handlers: [
      query(Library.method.getBook, open),
      query(Library.method.listBooks, {
        ...open,
        graphql: { connection: false },
        handle: () => ok({ books: Array(50).fill(LATE) }),
      }),
      stream(Library.method.watchBooks, { ...open, handle: () => ReadableStream.from(Array(3).fill(ok(LATE))) }),
      command(Library.method.addBook, open),
      command(Library.method.importBooks, { ...open, graphql: false }),
    ],
  })],
  graphql: {
    extend({ builder }) {
      builder.queryField("large", (t) => t.int({ resolve: () => 2 ** 40 }));
      builder.queryField("refused", (t) => t.int({ resolve: () => Promise.reject(new GraphQLError("No")) }));
    },
  },
};

Deno.test("GraphQL's own errors", async (t) => {
  await using app = await startApp(application);
  const takeLogs = () => app.logs.splice(0).filter(({ level }) => level === "error");

  await t.step("a null variable in a directive is the client's fault, at any depth", async () => {
    for (
      const selection of [
        "getBook @skip(if: $x) { id }",
        "getBook { id @skip(if: $x) }",
        "listBooks { books { ... @include(if: $x) { id } } }",
      ]
    ) {
      const text = `query ($x: Boolean = true) { ${selection} }`;
      assert.equal((await app.graphql(text)).errors, undefined);
      const { errors } = await app.graphql(text, { variables: { x: null } });
      assert.equal(errors[0].extensions.code, "INVALID_ARGUMENT", selection);
    }
    assert.equal((await app.graphql("{ refused }")).errors[0].extensions.code, "UNKNOWN");
    assert.deepEqual(takeLogs(), []);
  });

  await t.step("a value that cannot be written is logged once in each operation", async () => {
    // The third request takes the direct path.
    for (const _ of [1, 2, 3]) {
      const { errors } = await app.graphql("{ listBooks { books { printedAt } } }");
      assert.equal(errors.length, 50);
      assert.deepEqual(takeLogs().map(({ requestId, problem, path }) => [requestId, problem, path]), [
        [errors[0].extensions.requestId, errors[0].message, "listBooks.books.0.printedAt"],
      ]);
    }
    await app.graphql("{ large }");
    assert.equal(takeLogs().length, 1);
    const url = "http://localhost/graphql?query=subscription{watchBooks{printedAt}}";
    const events = await (await app.fetch(new Request(url, { headers: { accept: "text/event-stream" } }))).text();
    assert.deepEqual([events.match(/VALUE_UNWRITABLE/g).length, takeLogs().length], [3, 1]);
  });
});
