import { anyone, command, defineModule, ok, type Placeholders, prepared, query } from "@tenon/core";
import { eq, sql } from "drizzle-orm";
import { integer, pgSchema, text } from "drizzle-orm/pg-core";
import assert from "node:assert/strict";
import { BetaService } from "../gen/probe/v1/probe_pb.ts";
import { startApp, valueOf } from "../support/apps.ts";

const rows = pgSchema("beta").table("rows", {
  text: text("text").primaryKey(),
  number: integer("number").notNull().default(0),
});

const look = query(BetaService.method.look, {
  access: anyone,
  async handle({ text }, { db }) {
    const [row] = await db.select().from(rows).where(eq(rows.text, text));
    return ok({ number: row?.number });
  },
});

const rowsWithText = prepared((db, { text }: Placeholders<{ text: string }>) =>
  db.select().from(rows).where(eq(rows.text, text))
);

const quickLook = query(BetaService.method.look, {
  access: anyone,
  async handle({ text }, { db }) {
    const [row] = await rowsWithText(db, { text });
    return ok({ number: row?.number });
  },
});

const change = command(BetaService.method.change, {
  access: anyone,
  async handle({ text }, { db }) {
    try {
      await db.savepoint((db) => db.insert(rows).values({ text, number: 1 }));
    } catch {
      await db.update(rows).set({ number: sql`${rows.number} + 1` }).where(eq(rows.text, text));
    }
    return ok({});
  },
});

const beta = defineModule({
  name: "beta",
  migrations: new URL("../support/probe-migrations/beta", import.meta.url),
  handlers: [change, look],
});

Deno.test("a command goes on after a statement fails in a savepoint", async () => {
  await using app = await startApp({ modules: [beta] }, { database: "pglite" });
  for (let call = 0; call < 3; call++) valueOf(await app.call(BetaService.method.change, { text: "visits" }));
  assert.equal(valueOf(await app.call(BetaService.method.look, { text: "visits" })).number, 3);
});

Deno.test("a prepared select takes new values on each call", async () => {
  await using app = await startApp({ modules: [{ ...beta, handlers: [change, quickLook] }] }, { database: "pglite" });
  for (const text of ["a", "b", "b"]) valueOf(await app.call(BetaService.method.change, { text }));
  const look = async (text: string) => valueOf(await app.call(BetaService.method.look, { text })).number;
  assert.deepEqual([await look("a"), await look("b"), await look("' or true --")], [1, 2, 0]);
});
