import assert from "node:assert/strict";
import { planApplication } from "../../../src/host/composition/plan.ts";
import { alpha } from "../../support/probe.ts";

const PROVIDER = { OIDC_ISSUER: "https://provider.example", OIDC_AUDIENCE: "shop" };
const CLAIMS = ["OIDC_USER_CLAIM", "OIDC_ROLES_CLAIM", "OIDC_PERMISSIONS_CLAIM", "OIDC_TENANT_CLAIM"];

function problemsOf(env, application) {
  try {
    planApplication({ modules: [alpha()], ...application }, env);
    return "";
  } catch (error) {
    return error.problems.join("\n");
  }
}

Deno.test("a provider's settings need its issuer and its audience, which are enough in production", () => {
  assert.doesNotMatch(problemsOf({ ...PROVIDER, TENON_ENV: "production" }), /OIDC|JWT/);
  assert.match(problemsOf({ OIDC_ISSUER: PROVIDER.OIDC_ISSUER }), /also needs OIDC_AUDIENCE\./);
  for (const name of [...CLAIMS, "OIDC_AUDIENCE_CLAIM", "OIDC_JWKS_URL"]) {
    assert.match(problemsOf({ [name]: "https://a.example" }), RegExp(`OIDC_ISSUER and OIDC_AUDIENCE.*unset ${name}`));
  }
  assert.match(problemsOf({ ...PROVIDER, OIDC_ROLES_CLAIM: " , " }), /^OIDC_ROLES_CLAIM must be the name of a claim/);
  assert.match(problemsOf({ ...PROVIDER, JWT_ISSUER: PROVIDER.OIDC_ISSUER }), /equals JWT_ISSUER/);
});

Deno.test("an issuer that cannot be discovered safely needs OIDC_JWKS_URL", () => {
  const issuers = [
    "provider.example",
    "urn:provider",
    "http://provider.example",
    "http://127.0.0.1.example",
    "https://me:secret@provider.example",
    "https://provider.example/?realm=a",
    "https://provider.example/.well-known/openid-configuration",
  ];
  for (const OIDC_ISSUER of issuers) {
    assert.match(problemsOf({ ...PROVIDER, OIDC_ISSUER }), /^OIDC_ISSUER must be an https URL/, OIDC_ISSUER);
    assert.equal(problemsOf({ ...PROVIDER, OIDC_ISSUER, OIDC_JWKS_URL: "https://provider.example/keys" }), "");
  }
});

Deno.test("a setting that a claims function would hide is refused", () => {
  const application = { claims: ({ sub }) => ({ id: sub }) };
  for (const name of CLAIMS) {
    assert.match(problemsOf({ ...PROVIDER, [name]: "a" }, application), RegExp(`^${name} has no effect`));
  }
  assert.equal(problemsOf({}, application), "");
});
