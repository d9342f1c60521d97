import { exportJWK, generateKeyPair } from "jose";
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";

/** A real provider, at which the client "billing" signs in with "secret". */
export async function startOidcProvider() {
  const { default: Provider } = await import("oidc-provider");
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const issuer = `http://127.0.0.1:${server.address().port}`;
  const { privateKey } = await generateKeyPair("RS256", { extractable: true });
  const grant = { grant_types: ["client_credentials"], redirect_uris: [], response_types: [] };
  const provider = new Provider(issuer, {
    clients: [{ client_id: "billing", client_secret: "secret", ...grant }],
    jwks: { keys: [await exportJWK(privateKey)] },
    ttl: { ClientCredentials: 600 },
    extraTokenClaims: () => ({ roles: "staff" }),
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: { getResourceServerInfo: () => ({ scope: "read write", accessTokenFormat: "jwt" }) },
    },
  });
  server.on("request", provider.callback());
  return {
    issuer,
    async tokenFor(resource) {
      const response = await fetch(`${issuer}/token`, {
        method: "POST",
        headers: { authorization: `Basic ${btoa("billing:secret")}` },
        body: new URLSearchParams({ grant_type: "client_credentials", scope: "read write", resource }),
      });
      const answer = await response.json();
      assert.equal(response.status, 200, JSON.stringify(answer));
      return answer.access_token;
    },
    [Symbol.asyncDispose]: () => (server.close().closeAllConnections(), once(server, "close")),
  };
}
