import assert from "node:assert/strict";
import { startOidcProvider } from "../oidc-provider.ts";
import { startWith } from "./who-is.ts";

const API = "https://api.example.com";

Deno.test("oidc-provider is discovered, and its access tokens are accepted for their audience", async () => {
  await using provider = await startOidcProvider();
  await using app = await startWith({
    OIDC_ISSUER: provider.issuer,
    OIDC_AUDIENCE: API,
    OIDC_PERMISSIONS_CLAIM: "scope",
  });
  assert.equal(await app.whoIs(provider.tokenFor(API)), "billing@default [staff] [read,write]");
  assert.equal(await app.whoIs(provider.tokenFor("https://other.example.com")), "TOKEN_INVALID");
});
