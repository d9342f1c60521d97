import * as fc from "fast-check";
import assert from "node:assert/strict";
import { firstClaim } from "../../../../src/gateway/identity/provider/named-claims.ts";
import { startSigningProvider } from "../provider.ts";
import { startWith } from "./who-is.ts";

/** Each case is a token's claims beside `sub`, and its caller or, as a pattern, why it is refused. */
async function check(env, cases, application) {
  await using provider = await startSigningProvider();
  await using app = await startWith({ ...provider.env, ...env }, application);
  for (const [claims, expected] of cases) {
    const answer = await app.whoIs(provider.sign({ sub: "ann", ...claims }));
    assert.equal(answer, expected instanceof RegExp ? "TOKEN_INVALID" : expected, JSON.stringify(claims));
    if (expected instanceof RegExp) assert.match(app.lastRefusal(), expected);
  }
}

Deno.test("one role may be a string, spaces and all, and claims that no setting names grant nothing", () =>
  check({}, [
    [{ roles: "Domain Admins", permissions: "a b" }, "ann@default [Domain Admins] [a b]"],
    [{ roles: "", permissions: null, scope: "a", groups: ["admin"] }, "ann@default [] []"],
    [{ roles: { admin: true } }, /claim roles is neither text nor a list/],
    [{ roles: ["a", 1] }, /claim roles is neither text nor a list/],
    [{ aud: undefined, client_id: "shop-api" }, /aud does not name OIDC_AUDIENCE/],
  ]));

Deno.test("a claims function may hand on one role as a string, and the audience's claim is still named", () =>
  check({ OIDC_AUDIENCE_CLAIM: "azp" }, [[{ azp: "shop-api", role: "admin" }, "ann@default [admin] []"]], {
    claims: ({ sub, role }) => ({ id: sub, roles: role }),
  }));

Deno.test("several claims add up in place of the default, and scopes are split", () =>
  check({ OIDC_ROLES_CLAIM: " a.b , c:d,constructor.name,", OIDC_PERMISSIONS_CLAIM: "scope,scp" }, [
    [{ a: { b: ["x", "y"] }, "c:d": "y", roles: ["admin"] }, "ann@default [x,y] []"],
    [{ a: "text", scope: " r  w ", scp: ["w", "x"] }, "ann@default [] [r,w,x]"],
    [{ "a.b": "whole", a: { b: "nested" } }, "ann@default [whole] []"],
  ]));

Deno.test("a named tenant and user must be there, and be one", () =>
  check({ OIDC_TENANT_CLAIM: "org.name,org", OIDC_USER_CLAIM: "uid,sub" }, [
    [{ org: { name: "ACME" }, uid: "bo" }, "bo@acme [] []"],
    [{ org: 42, uid: 7 }, "7@42 [] []"],
    [{ org: "unknown" }, "TENANT_UNKNOWN"],
    [{ tenant: "acme" }, /no claim org.name or org/],
    [{ org: "acme", sub: undefined }, /no claim uid or sub/],
    [{ org: "" }, /must be text/],
    ...[[], ["acme", "42"], { acme: {}, other: {} }, { acme: "x" }, true, 2 ** 60].map((
      org,
    ) => [{ org }, /exactly one/]),
  ]));

Deno.test("the first audience claim that a token has decides, and one of several audiences is enough", () =>
  check({ OIDC_AUDIENCE: "web, mobile", OIDC_AUDIENCE_CLAIM: "aud,client_id" }, [
    [{ aud: ["other", "mobile"] }, "ann@default [] []"],
    [{ aud: undefined, client_id: "web" }, "ann@default [] []"],
    [{ aud: "web, mobile" }, "ann@default [] []"],
    ...[{ aud: "other", client_id: "web" }, { aud: undefined, client_id: "other" }, { aud: undefined }, { aud: "" }]
      .map((claims) => [claims, /aud or client_id does not name/]),
  ]));

Deno.test("a claim is found however its dots divide into names and steps", () => {
  const name = fc.string({ unit: fc.constantFrom(..."ab.:/"), minLength: 1, maxLength: 6 });
  fc.assert(
    fc.property(fc.array(name, { minLength: 1, maxLength: 4 }), (names) => {
      const payload = names.reduceRight((inner, name) => ({ [name]: inner }), "found");
      assert.equal(firstClaim(payload, [names.join(".")]), "found");
      assert.equal(firstClaim(payload, [`${names.join(".")}.length`]), undefined);
    }),
    { seed: 1, numRuns: 500 },
  );
});
