import { auditServer } from "graphql-http";
import assert from "node:assert/strict";
import { serveApp } from "../../../support/clients.ts";
import { alpha } from "../../../support/probe.ts";

Deno.test("the graphql-http audit passes every MUST and SHOULD", async () => {
  await using app = await serveApp({ modules: [alpha()] });
  const results = await auditServer({ url: `${app.http}/graphql` });
  const required = results.filter(({ name }) => /^(MUST|SHOULD)/.test(name));
  assert.ok(required.length > 30);
  assert.deepEqual(
    required.filter(({ status }) => status !== "ok").map(({ name, reason }) => `${name}: ${reason}`),
    [],
  );
});
