import { exportJWK, generateKeyPair, SignJWT } from "jose";

/** An identity provider on loopback. It publishes `keys`, or answers with `outage` while that is set. */
export function startProvider() {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, () => {
    provider.fetches++;
    return provider.outage?.() ?? Response.json({ keys: provider.keys.map(({ jwk }) => jwk) });
  });
  const [issuer, audience] = ["https://provider.example", "shop-api"];
  const provider = {
    keys: [],
    fetches: 0,
    outage: undefined,
    env: { OIDC_ISSUER: issuer, OIDC_AUDIENCE: audience, OIDC_JWKS_URL: `http://127.0.0.1:${server.addr.port}/keys` },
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
