import { fail, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { outcomeOf, startApp, valueOf } from "../support/apps.ts";
import { Alpha, alpha, alphaRows } from "../support/probe.ts";
import { testOnBothDatabases } from "../support/servers.ts";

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
