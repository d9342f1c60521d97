import { authenticated, defineApp, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { startProvider } from "../gateway/identity/provider.ts";
import { startApp } from "../support/apps.ts";
import { alpha } from "../support/probe.ts";

const modules = [alpha({
  read: {
    access: authenticated,
    handle: (_request, { caller, tenant }) => ok({ text: `${caller.id} of ${tenant}: ${caller.roles}` }),
  },
})];

const application = defineApp({
  modules,
  claims: (payload) => ({
    id: payload.sub as string,
    roles: payload.groups as string[] | undefined,
    tenant: payload.organization as string | undefined,
  }),
});

Deno.test("a provider's claims are mapped to a caller", async () => {
  await using provider = startProvider();
  provider.keys = [await provider.newKey("key")];
  await using app = await startApp(application, { env: { ...provider.env, TENON_TENANTS: "acme" } });
  const token = await provider.keys[0].sign({ sub: "ann", groups: ["admin"], organization: "acme" });
  assert.equal((await app.graphql("{ read { text } }", { token })).data.read.text, "ann of acme: admin");
});
