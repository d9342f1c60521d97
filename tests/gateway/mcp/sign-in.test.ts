import { ClientCredentialsProvider, discoverOAuthProtectedResourceMetadata } from "@modelcontextprotocol/client";
import { anyone, ok, permission, route } from "@tenon/core";
import assert from "node:assert/strict";
import { freeAddress, listening } from "../../split/topologies.ts";
import { connectMcp, REVISIONS } from "../../support/mcp-client.ts";
import { alpha } from "../../support/probe.ts";
import { startOidcProvider } from "../identity/oidc-provider.ts";
import { startSigningProvider } from "../identity/provider.ts";
import { callOf, LIST, startMcp } from "./rig.ts";

const WELL_KNOWN = "/.well-known/oauth-protected-resource";
const write = { mcp: true, access: permission("write"), handle: (_request, { caller }) => ok({ text: caller.id }) };
const modules = [alpha({ read: { mcp: true }, write })];

Deno.test("the official client finds the provider, signs in there, and calls", async (t) => {
  await using provider = await startOidcProvider();
  const { http, env } = freeAddress();
  await using _app = await listening({ modules }, {
    env: { ...env, OIDC_ISSUER: provider.issuer, OIDC_AUDIENCE: `${http}/mcp`, OIDC_PERMISSIONS_CLAIM: "scope" },
  });
  const credentials = { clientId: "billing", clientSecret: "secret", expectedIssuer: provider.issuer };
  const connect = (options) =>
    connectMcp(http, { authProvider: new ClientCredentialsProvider(credentials), ...options });
  assert.deepEqual(await discoverOAuthProtectedResourceMetadata(`${http}/mcp`), {
    resource: `${http}/mcp`,
    authorization_servers: [provider.issuer],
    bearer_methods_supported: ["header"],
    scopes_supported: ["write"],
  });
  for (const revision of REVISIONS) {
    await t.step(`when a call needs a user, in ${revision}`, async () => {
      await using client = await connect({ revision });
      assert.deepEqual(await client.names(), ["read"]);
      assert.equal((await client.use("write", {})).value.text, "billing");
      assert.deepEqual(await client.names(), ["write", "read"]);
    });
    await t.step(`at once with ?login, in ${revision}`, async () => {
      await using client = await connect({ revision, path: "/mcp?login" });
      assert.deepEqual(await client.names(), ["write", "read"]);
    });
  }
});

Deno.test("the metadata and the challenge name the public address", async () => {
  await using provider = await startSigningProvider();
  const proxied = { ...provider.env, TENON_ENV: "production", TENON_TRUSTED_PROXIES: "10.0.0.0/8" };
  const headers = { "x-forwarded-proto": "https", "x-forwarded-host": "api.example.com, inner" };
  for (
    const [env, peer, expected] of [
      [{}, "10.0.0.1", "https://api.example.com"],
      [{}, "192.0.2.1", "http://inner:4000"],
      [{ TENON_PUBLIC_URL: "HTTPS://Example.com/api/" }, "10.0.0.1", "https://example.com/api"],
    ]
  ) {
    await using app = await startMcp({ modules }, { ...proxied, ...env });
    for (const path of [WELL_KNOWN, `${WELL_KNOWN}/mcp`]) {
      const { resource } = await (await app.send(`http://inner:4000${path}`, { headers }, peer)).json();
      assert.equal(resource, `${expected}/mcp`);
    }
    const challenge = async (more) =>
      (await app.post(callOf("write", {}), { url: "http://inner:4000/mcp", headers: { ...headers, ...more }, peer }))
        .headers.get("www-authenticate");
    const metadata = `resource_metadata="${expected}${WELL_KNOWN}/mcp"`;
    assert.equal(await challenge(), `Bearer ${metadata}`);
    assert.equal(await challenge({ authorization: "Bearer a.b.c" }), `Bearer error="invalid_token", ${metadata}`);
  }
  await assert.rejects(startMcp({ modules }, { TENON_PUBLIC_URL: "example.com" }), /TENON_PUBLIC_URL/);
});

Deno.test("where no tool is open, the first request asks to sign in", async () => {
  await using provider = await startSigningProvider();
  await using app = await startMcp({ modules: [alpha({ write })] }, provider.env);
  assert.equal((await app.post(LIST)).status, 401);
});

Deno.test("there is no metadata without a provider, and an application's own is kept", async () => {
  await using plain = await startMcp({ modules });
  assert.equal((await plain.send(`http://localhost${WELL_KNOWN}`)).status, 404);

  await using provider = await startSigningProvider();
  const handlers = [route("GET", WELL_KNOWN, { access: anyone, handle: () => new Response("own") })];
  await using app = await startMcp({ modules: [alpha({ write, handlers })] }, provider.env);
  assert.equal(await (await app.send(`http://localhost${WELL_KNOWN}`)).text(), "own");
});
