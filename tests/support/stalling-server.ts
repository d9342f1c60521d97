// A process whose `Write` adds a row and answers with the number of rows. With STALL set, it hangs before its commit.
import { ok, serve } from "@tenon/core";
import { alpha, alphaRows } from "./probe.ts";

async function handle(_request, { db }) {
  await db.insert(alphaRows).values({ text: crypto.randomUUID() });
  if (Deno.env.get("STALL")) await new Promise(() => console.log("stalled"));
  return ok({ number: await db.$count(alphaRows) });
}

const migrations = Deno.env.get("MIGRATIONS");
await serve({
  modules: [alpha({ tables: true, write: { handle }, ...migrations && { migrations: new URL(migrations) } })],
});
