import { defineApp, ok, tenantColumn } from "@tenon/core";
import { pgSchema, primaryKey, text } from "drizzle-orm/pg-core";
import assert from "node:assert/strict";
import { startApp } from "../support/apps.ts";
import { alpha } from "../support/probe.ts";

const rows = pgSchema("alpha").table("rows", {
  tenant: tenantColumn(),
  text: text("text").notNull(),
}, (table) => [primaryKey({ columns: [table.tenant, table.text] })]);

const modules = [alpha({
  tables: true,
  write: { handle: async ({ text }, { db }) => (await db.insert(rows).values({ text }), ok({})) },
  read: { handle: async (_request, { db, tenant }) => ok({ text: tenant, number: await db.$count(rows) }) },
})];

const subscribers = new Set(["globex"]);
const application = defineApp({ modules, isTenant: (name) => subscribers.has(name) });

Deno.test("a request sees the rows of the tenant that its token or its header names", async () => {
  await using app = await startApp(application, { database: "pglite", env: { TENON_TENANTS: "acme" } });
  const tokenOf = (tenant) => app.issueToken({ id: "ann", roles: [], tenant });
  const token = await tokenOf("acme");
  await app.graphql('mutation { write(input: { text: "row" }) { text } }', { token });
  async function seenBy(token, tenant) {
    const headers = tenant && { "x-tenant": tenant };
    const { data, errors } = await app.graphql("{ read { text number } }", { token, headers });
    return errors?.[0].extensions.reason ?? `${data.read.text} ${data.read.number}`;
  }

  assert.equal(await seenBy(token), "acme 1");
  assert.equal(await seenBy(undefined, "ACME"), "acme 1");
  assert.equal(await seenBy(undefined, "globex"), "globex 0");
  assert.equal(await seenBy(), "default 0");
  assert.equal(await seenBy(undefined, "initech"), "TENANT_UNKNOWN");
  assert.equal(await seenBy(await tokenOf("initech")), "TENANT_UNKNOWN");
  assert.equal(await seenBy(token, "globex"), "TENANT_MISMATCH");
  assert.equal(await seenBy(await tokenOf(undefined), "acme"), "TENANT_MISMATCH");
});
