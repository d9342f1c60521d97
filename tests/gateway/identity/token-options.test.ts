import { authenticated, ok, Tokens } from "@tenon/core";
import { testApp } from "@tenon/core/testing";
import { decodeJwt, SignJWT } from "jose";
import assert from "node:assert/strict";
import { startApp, valueOf } from "../../support/apps.ts";
import { Alpha, alpha } from "../../support/probe.ts";
import { startSigningProvider } from "./provider.ts";

const JWT_SECRET = crypto.randomUUID();
const telling = { access: authenticated, handle: (_request, { caller }) => ok({ text: JSON.stringify(caller) }) };

Deno.test("Tokens", async (t) => {
  const byTenant = {};
  const write = { handle: (_request, { use, tenant }) => (byTenant[tenant] = use(Tokens), ok({})) };
  await using app = await startApp({ modules: [alpha({ read: telling, write })], revocations: () => ["over"] }, {
    env: { JWT_SECRET, TENON_TENANTS: "acme" },
  });
  for (const tenant of ["default", "acme"]) await app.call(Alpha.write, {}, { tenant });
  const { issue, verify } = byTenant.default;
  const callerOf = async (token) => {
    const { data, errors } = await app.graphql("{ read { text } }", { token });
    return errors?.[0].extensions.reason ?? JSON.parse(data.read.text);
  };
  const reasonOf = async (verifying) => (await verifying).failure?.reason ?? "OK";
  const ann = { id: "ann", roles: ["admin"], passwordHash: "secret" };

  await t.step("issues a token with a lifetime, claims and a session, which the caller and verify give", async () => {
    const claims = { plan: "pro", teams: [{ id: 1, name: 'é\n"' }], ["__proto__"]: { admin: true } };
    const token = await issue(ann, { ttl: "5m", claims, session: "one" });
    const { iat, exp, passwordHash } = decodeJwt(token);
    assert.ok(exp - iat >= 300 && exp - iat <= 302 && !passwordHash);
    const caller = { id: "ann", roles: ["admin"], permissions: [], expiresAt: exp * 1000, session: "one", claims };
    assert.deepEqual(await callerOf(token), caller);
    assert.deepEqual(valueOf(await verify(` ${token}\n`)), { ...caller, tenant: "default" });
  });
  await t.step("keeps the tokens of each purpose apart, also once they are remembered", async () => {
    const [access, refresh] = [await issue(ann), await issue(ann, { purpose: "refresh", ttl: "30d" })];
    for (let round = 0; round < 2; round++) {
      const purposes = [undefined, "refresh", "reset"];
      const verdicts = (token) => Promise.all(purposes.map((purpose) => reasonOf(verify(token, { purpose }))));
      assert.deepEqual(await verdicts(access), ["OK", "TOKEN_INVALID", "TOKEN_INVALID"]);
      assert.deepEqual(await verdicts(refresh), ["TOKEN_INVALID", "OK", "TOKEN_INVALID"]);
      assert.equal(await callerOf(refresh), "TOKEN_INVALID");
    }
  });
  await t.step("never issues one token twice for a session or a purpose", async () => {
    for (const options of [{ session: "one" }, { purpose: "reset" }]) {
      assert.equal(new Set(await Promise.all([1, 2, 3].map(() => issue(ann, options)))).size, 3);
    }
  });
  await t.step("says why verify refuses", async () => {
    const ofAcme = await byTenant.acme.issue(ann);
    const sign = (exp) =>
      new SignJWT({ roles: [] }).setProtectedHeader({ alg: "HS256", typ: "JWT" }).setSubject("ann").setIssuer("tenon")
        .setAudience("tenon").setIssuedAt().setExpirationTime(exp).sign(new TextEncoder().encode(JWT_SECRET));
    const tokens = [await sign("1m"), await sign("-1s"), ofAcme, await issue(ann, { session: "over" }), "", "a.b.c"];
    assert.deepEqual(await Promise.all(tokens.map((token) => reasonOf(verify(token)))), [
      "OK",
      "TOKEN_EXPIRED",
      "TENANT_MISMATCH",
      "TOKEN_REVOKED",
      "TOKEN_INVALID",
      "TOKEN_INVALID",
    ]);
    assert.equal(await reasonOf(byTenant.acme.verify(ofAcme)), "OK");
  });
  await t.step("throws for options that would not do what they say", async () => {
    for (
      const [options, message] of [
        [{ claims: { roles: ["admin"] } }, /writes the claim "roles" itself/],
        [{ claims: { exp: 1 } }, /writes the claim "exp" itself/],
        [{ session: 7 }, /session must be text/],
        [{ session: "" }, /session must be text/],
        [{ purpose: "" }, /purpose must be text/],
        [{ session: "one", ttl: "2h" }, /Raise JWT_TTL/],
        [{ ttl: 0 }, /not a duration/],
        [{ expiresIn: "5m" }, /unknown option "expiresIn"/],
      ]
    ) await assert.rejects(issue(ann, options), message);
    await assert.rejects(verify(await issue(ann), { for: "refresh" }), /unknown option "for"/);
  });
});

Deno.test("a caller's cached answer outlives a token, and never serves other claims or another session", async () => {
  let runs = 0;
  const read = { cache: { ttl: "1m" }, handle: () => ok({ number: ++runs }) };
  await using provider = await startSigningProvider();
  await using app = await startApp({ modules: [alpha({ read })] }, { env: { JWT_SECRET, ...provider.env } });
  const own = (options) => app.issueToken({ id: "ann" }, options);
  const outside = (plan) => {
    const changing = ["nonce", "at_hash", "aio", "rh", "uti"].map((name) => [name, crypto.randomUUID()]);
    return provider.sign({
      sub: "ann",
      plan,
      iat: Math.floor(Date.now() / 1000) - runs,
      ...Object.fromEntries(changing),
    });
  };
  const answers = [];
  for (
    const token of [
      () => own({ session: "one", claims: { plan: "free" } }),
      () => own({ session: "one", claims: { plan: "free" }, ttl: "1m" }),
      () => own({ session: "one", claims: { plan: "pro" } }),
      () => own({ session: "two", claims: { plan: "pro" } }),
      () => outside("free"),
      () => outside("free"),
      () => outside("pro"),
    ]
  ) answers.push((await app.graphql("{ read { number } }", { token: await token() })).data.read.number);
  assert.deepEqual(answers, [1, 1, 2, 3, 4, 4, 5]);
});

Deno.test("a test's caller has a session and claims, in a call and in GraphQL, in every placement", async () => {
  const extras = { session: "one", claims: { plan: "pro" } };
  for (const placement of ["local", "connect", "grpc"]) {
    await using app = await testApp(alpha({ read: telling }), { placement });
    const ann = app.as({ id: "ann" }, extras);
    for (
      const { text } of [valueOf(await ann.call(Alpha.read, {})), (await ann.graphql("{ read { text } }")).data.read]
    ) {
      assert.partialDeepStrictEqual(JSON.parse(text), extras);
    }
  }
});
