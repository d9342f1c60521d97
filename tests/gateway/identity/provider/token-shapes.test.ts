import assert from "node:assert/strict";
import { startSigningProvider } from "../provider.ts";
import { startWith } from "./who-is.ts";

const DIRECTORY = "0b0e7a52-3c1d-4f6e-9a41-5d2c8e7f1a90";
const API = "6f1c2d3e-8a7b-4c5d-9e0f-1a2b3c4d5e6f";
const entra = { sub: "pairwise", oid: "ann", tid: DIRECTORY, roles: ["admin"], scp: "Orders.Read Orders.Write" };
const entraEnv = { OIDC_USER_CLAIM: "oid", OIDC_PERMISSIONS_CLAIM: "scp" };
const keycloak = {
  sub: "ann",
  typ: "Bearer",
  azp: "web",
  aud: ["shop.api", "account"],
  scope: "openid organization",
  realm_access: { roles: ["offline_access"] },
  resource_access: { "shop.api": { roles: ["admin"] }, "account": { roles: ["manage-account"] } },
};
const cognito = {
  sub: "ann",
  aud: undefined,
  client_id: "1example23456789",
  token_use: "access",
  scope: "openid shop/orders.read",
  "cognito:groups": ["admin"],
};
const TRUST = "http://adfs.example/adfs/services/trust";
const adfs = { iss: TRUST, aud: "microsoft:identityserver:shop", appid: "web", apptype: "Public", ver: "1.0" };

/** The settings of docs/guides/identity-providers.md, with the claims of each provider's access tokens. */
const PROVIDERS = {
  "Keycloak": {
    path: "/realms/shop",
    env: {
      OIDC_AUDIENCE: "shop.api",
      OIDC_ROLES_CLAIM: "realm_access.roles,resource_access.shop.api.roles",
      OIDC_TENANT_CLAIM: "organization",
    },
    tokens: [
      [{ ...keycloak, organization: ["acme"] }, "ann@acme [offline_access,admin] []"],
      [
        { ...keycloak, organization: { acme: { id: "1" } }, resource_access: undefined },
        "ann@acme [offline_access] []",
      ],
      [{ ...keycloak, organization: ["acme"], aud: "account" }, "TOKEN_INVALID"],
    ],
  },
  "Auth0": {
    path: "/",
    env: {
      OIDC_AUDIENCE: "https://api.example.com",
      OIDC_ROLES_CLAIM: "https://example.com/roles",
      OIDC_TENANT_CLAIM: "org_name",
    },
    tokens: [[{
      sub: "auth0|602c",
      aud: ["https://api.example.com", "https://shop.example/userinfo"],
      azp: "web",
      scope: "openid profile",
      org_id: "org_9ybsU1dN2dKfDkBi",
      org_name: "acme",
      permissions: ["orders:read"],
      "https://example.com/roles": ["admin"],
    }, "auth0|602c@acme [admin] [orders:read]"]],
  },
  "Entra ID v1": {
    path: `/${DIRECTORY}/`,
    env: { ...entraEnv, OIDC_AUDIENCE: `api://${API},${API}` },
    tokens: [`api://${API}`, API].map((aud) => [
      { ...entra, aud, ver: "1.0", appid: "web" },
      "ann@default [admin] [Orders.Read,Orders.Write]",
    ]),
  },
  "Entra ID v2": {
    path: `/${DIRECTORY}/v2.0`,
    env: { ...entraEnv, OIDC_AUDIENCE: API },
    tokens: [
      [{ ...entra, aud: API, ver: "2.0", azp: "web" }, "ann@default [admin] [Orders.Read,Orders.Write]"],
      [{ ...entra, aud: API, ver: "2.0", oid: "daemon", scp: undefined }, "daemon@default [admin] []"],
      [{ ...entra, aud: API, ver: "1.0", iss: `https://sts.windows.net/${DIRECTORY}/` }, "TOKEN_INVALID"],
    ],
  },
  "Cognito": {
    path: "/eu-west-1_Example",
    env: {
      OIDC_AUDIENCE: cognito.client_id,
      OIDC_AUDIENCE_CLAIM: "aud,client_id",
      OIDC_ROLES_CLAIM: "cognito:groups",
      OIDC_PERMISSIONS_CLAIM: "scope",
    },
    tokens: [
      [cognito, "ann@default [admin] [openid,shop/orders.read]"],
      [{ sub: "ann", aud: cognito.client_id, token_use: "id" }, "ann@default [] []"],
      [{ ...cognito, client_id: "another" }, "TOKEN_INVALID"],
    ],
  },
  "AD FS": {
    path: "/adfs",
    document: { access_token_issuer: TRUST },
    env: { OIDC_AUDIENCE: adfs.aud, OIDC_USER_CLAIM: "upn", OIDC_ROLES_CLAIM: "role", OIDC_PERMISSIONS_CLAIM: "scp" },
    tokens: [
      [{ ...adfs, upn: "ann", role: "Domain Admins", scp: "openid read" }, "ann@default [Domain Admins] [openid,read]"],
      [{ ...adfs, upn: "ann", role: ["a", "b"] }, "ann@default [a,b] []"],
      [{ ...adfs, upn: "ann", iss: "http://other.example/adfs/services/trust" }, "TOKEN_INVALID"],
    ],
  },
};

for (const [name, { path, document, env, tokens }] of Object.entries(PROVIDERS)) {
  Deno.test(`tokens in the shape of ${name} need settings only`, async () => {
    await using provider = await startSigningProvider(path, "RS256");
    Object.assign(provider.document, document);
    await using app = await startWith({ ...provider.env, ...env });
    for (const [claims, expected] of tokens) assert.equal(await app.whoIs(provider.sign(claims)), expected);
  });
}
