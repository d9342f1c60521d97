import { behavior, fail, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { outcomeOf, startApp, valueOf } from "../../support/apps.ts";
import { Alpha, alpha, alphaRows } from "../../support/probe.ts";
import { testOnBothDatabases } from "../../support/servers.ts";

testOnBothDatabases("a command that fails or throws leaves nothing behind", async (database) => {
  const module = alpha({
    tables: true,
    write: {
      async handle({ text }, { db }) {
        await db.insert(alphaRows).values({ text });
        if (text === "throws") throw new Error("boom");
        return text === "fails" ? fail("FAILED_PRECONDITION", "NO", "No") : ok({});
      },
    },
    read: {
      handle: async (_request, { db }) =>
        ok({ text: (await db.select().from(alphaRows)).map((row) => row.text).join() }),
    },
  });
  await using app = await startApp({ modules: [module] }, { database });
  const outcomes = [];
  for (const text of ["fails", "throws", "succeeds"]) outcomes.push(outcomeOf(await app.call(Alpha.write, { text })));
  assert.deepEqual(outcomes, ["FAILED_PRECONDITION", "INTERNAL", "OK"]);
  assert.equal(valueOf(await app.call(Alpha.read, {})).text, "succeeds");
});

testOnBothDatabases(
  "a retry keeps only its last attempt, and a failed nested command only undoes itself",
  async (database) => {
    let attempts = 0;
    const module = alpha({
      tables: true,
      behaviors: [behavior({
        name: "twice",
        when: ({ name }) => name === "Write",
        handle: async (_request, _context, next) => (await next(), next()),
      })],
      write: {
        async handle(_request, { db, call }) {
          await db.insert(alphaRows).values({ text: `attempt ${++attempts}` });
          const nested = await call(Alpha.writeMore, {});
          return attempts === 1 ? nested : ok({});
        },
      },
      writeMore: {
        handle: async (
          _request,
          { db },
        ) => (await db.insert(alphaRows).values({ text: "nested" }), fail("ABORTED", "NO", "No")),
      },
      read: {
        handle: async (_request, { db }) =>
          ok({ text: (await db.select().from(alphaRows)).map((row) => row.text).join() }),
      },
    });
    await using app = await startApp({ modules: [module] }, { database });
    valueOf(await app.call(Alpha.write, {}));
    assert.equal(valueOf(await app.call(Alpha.read, {})).text, "attempt 2");
  },
);
