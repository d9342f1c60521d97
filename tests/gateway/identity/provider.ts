import { exportJWK, generateKeyPair, SignJWT } from "jose";

/**
 * An identity provider on loopback. It publishes `keys`, or answers with `outage` while that is set. With `issuerPath`
 * its issuer is there, and `env` leaves the keys to the discovery of `document`.
 */
export function startProvider(issuerPath) {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
    provider.fetches++;
    if (provider.outage) return provider.outage();
    if (url === provider.document.jwks_uri) return Response.json({ keys: provider.keys.map(({ jwk }) => jwk) });
    const known = url === `${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`;
    return known ? Response.json(provider.document) : new Response(null, { status: 404 });
  });
  const origin = `http://127.0.0.1:${server.addr.port}`;
  const discovered = issuerPath !== undefined;
  const [issuer, audience] = [discovered ? origin + issuerPath : "https://provider.example", "shop-api"];
  const provider = {
    keys: [],
    fetches: 0,
    outage: undefined,
    document: { issuer, jwks_uri: `${origin}/keys` },
    env: { OIDC_ISSUER: issuer, OIDC_AUDIENCE: audience, ...!discovered && { OIDC_JWKS_URL: `${origin}/keys` } },
    /** A key that is not published yet. */
    async newKey(kid, alg = "ES256") {
      const { publicKey, privateKey } = await generateKeyPair(alg);
      const sign = (claims) =>
        new SignJWT({ iss: issuer, aud: audience, exp: Date.now() / 1000 + 600, jti: crypto.randomUUID(), ...claims })
          .setProtectedHeader({ alg, kid }).sign(privateKey);
      return { sign, jwk: { ...await exportJWK(publicKey), kid } };
    },
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
  return provider;
}

/** A provider to discover at `issuerPath`, whose `sign` uses its one key. */
export async function startSigningProvider(issuerPath = "", alg = "ES256") {
  const provider = startProvider(issuerPath);
  provider.keys = [await provider.newKey("key", alg)];
  return Object.assign(provider, { sign: provider.keys[0].sign });
}
