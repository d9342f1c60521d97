import { authenticated, ok } from "@tenon/core";
import { SignJWT, UnsecuredJWT } from "jose";
import assert from "node:assert/strict";
import { startApp, until } from "../../support/apps.ts";
import { alpha } from "../../support/probe.ts";
import { startProvider } from "./provider.ts";

const SECRET = "s".repeat(64);
const now = () => Math.floor(Date.now() / 1000);
const own = (claims) => ({ sub: "ann", iss: "tenon", aud: "tenon", exp: now() + 600, ...claims });
const hmac = (claims, { alg = "HS256", secret = SECRET, kid } = {}) =>
  new SignJWT(claims).setProtectedHeader({ alg, kid }).sign(new TextEncoder().encode(secret));

/** Its `whoIs(token)` gives the caller's id, tenant, roles and permissions, or the reason for the refusal. */
async function startWith(env, application) {
  const handle = (_request, { caller: { id, roles, permissions }, tenant }) =>
    ok({ text: [`${id}@${tenant}`, ...roles, ...permissions].join(" ") });
  const app = await startApp({ modules: [alpha({ read: { access: authenticated, handle } })], ...application }, {
    env: { JWT_SECRET: SECRET, TENON_TENANTS: "acme", ...env },
  });
  const whoIs = async (token) => {
    const { data, errors } = await app.graphql("{ read { text } }", { token: await token });
    return errors?.[0].extensions.reason ?? data.read.text;
  };
  return { ...app, whoIs };
}

Deno.test("the application's own tokens", async (t) => {
  await using app = await startWith();

  await t.step("carry an id, roles, permissions and a tenant", async () => {
    assert.equal(await app.whoIs(hmac(own())), "ann@default");
    const claims = { id: "bo", roles: ["admin"], permissions: ["a:b"], tenant: "acme" };
    assert.equal(await app.whoIs(app.issueToken(claims)), "bo@acme admin a:b");
  });

  const [header, , signature] = (await hmac(own())).split(".");
  const refused = {
    "unsigned": new UnsecuredJWT(own()).encode(),
    "signed with another secret": hmac(own(), { secret: "x".repeat(64) }),
    "signed with another algorithm": hmac(own(), { alg: "HS512" }),
    "altered": [header, (await hmac(own({ roles: ["admin"] }))).split(".")[1], signature].join("."),
    "of another issuer": hmac(own({ iss: "other" })),
    "for another audience": hmac(own({ aud: "other" })),
    "without an end": hmac(own({ exp: undefined })),
    "not valid yet": hmac(own({ nbf: now() + 300 })),
    "without a subject": hmac(own({ sub: undefined })),
    "with roles that are no list": hmac(own({ roles: "administrator" })),
    "not tokens at all": "a.b.c",
  };
  for (const [what, token] of Object.entries(refused)) {
    await t.step(`are refused when ${what}`, async () => assert.equal(await app.whoIs(token), "TOKEN_INVALID"));
  }

  await t.step("expire, also after they have been accepted", async () => {
    assert.equal(await app.whoIs(hmac(own({ exp: now() - 1 }))), "TOKEN_EXPIRED");
    const token = await hmac(own({ exp: now() + 30 }));
    assert.equal(await app.whoIs(token), "ann@default");
    using _later = shiftClock(31_000);
    assert.equal(await app.whoIs(token), "TOKEN_EXPIRED");
  });
});

/** Moves `Date` ahead until disposal. */
function shiftClock(ms) {
  const Real = Date;
  globalThis.Date = class extends Real {
    constructor(...args) {
      super(...args.length > 0 ? args : [Real.now() + ms]);
    }
    static now() {
      return Real.now() + ms;
    }
  };
  return { [Symbol.dispose]: () => globalThis.Date = Real };
}

Deno.test("an outside provider's tokens", async (t) => {
  await using provider = startProvider();
  const first = await provider.newKey("first", "RS256");
  provider.keys = [first];
  await using app = await startWith(provider.env);

  await t.step("are accepted beside the application's own, with one fetch of the keys", async () => {
    assert.equal(await app.whoIs(first.sign({ sub: "cy", roles: ["admin"], tenant: "ACME" })), "cy@acme admin");
    assert.equal(await app.whoIs(first.sign({ sub: "di", aud: ["other", "shop-api"] })), "di@default");
    assert.equal(await app.whoIs(hmac(own())), "ann@default");
    assert.equal(provider.fetches, 1);
  });

  await t.step("are checked for issuer, audience, expiry and signature", async () => {
    const impostor = await provider.newKey("first", "RS256");
    assert.equal(await app.whoIs(impostor.sign({ sub: "cy" })), "TOKEN_INVALID");
    for (const claims of [{ iss: "https://other.example" }, { aud: "tenon" }, { exp: undefined }]) {
      assert.equal(await app.whoIs(first.sign({ sub: "cy", ...claims })), "TOKEN_INVALID");
    }
    assert.equal(await app.whoIs(first.sign({ sub: "cy", exp: now() - 1 })), "TOKEN_EXPIRED");
  });

  await t.step("may come from a clock that is a little ahead", async () => {
    assert.equal(await app.whoIs(first.sign({ sub: "cy", nbf: now() + 20 })), "cy@default");
    assert.equal(await app.whoIs(first.sign({ sub: "cy", nbf: now() + 300 })), "TOKEN_INVALID");
  });

  await t.step("cannot swap algorithms with the application's own", async () => {
    const theirs = own({ iss: provider.env.OIDC_ISSUER, aud: provider.env.OIDC_AUDIENCE });
    const confused = [
      hmac(theirs, { secret: JSON.stringify(first.jwk), kid: "first" }),
      hmac(theirs),
      new UnsecuredJWT(theirs).encode(),
      first.sign(own()),
    ];
    for (const token of confused) assert.equal(await app.whoIs(token), "TOKEN_INVALID");
  });

  await t.step("follow a rotation of the keys", async () => {
    const second = await provider.newKey("second");
    provider.keys = [second];
    await until(async () => await app.whoIs(second.sign({ sub: "cy" })) === "cy@default");
    assert.equal(await app.whoIs(first.sign({ sub: "cy" })), "TOKEN_INVALID");
  });
});

Deno.test("a provider's keys need no ids", async () => {
  await using provider = startProvider();
  const [stranger, ...keys] = await Promise.all([1, 2, 3].map(() => provider.newKey()));
  provider.keys = keys;
  await using app = await startWith(provider.env);
  for (const key of keys) assert.equal(await app.whoIs(key.sign({ sub: "cy" })), "cy@default");
  assert.equal(await app.whoIs(keys[1].sign({ sub: "cy", exp: now() - 100 })), "TOKEN_EXPIRED");
  assert.equal(await app.whoIs(stranger.sign({ sub: "cy" })), "TOKEN_INVALID");
});

Deno.test("a provider that is down makes its tokens UNAVAILABLE, not invalid, until it is back", async () => {
  await using provider = startProvider();
  const key = await provider.newKey("key");
  provider.keys = [key];
  await using app = await startWith(provider.env);
  provider.outage = () => new Response(null, { status: 503 });
  assert.equal(await app.whoIs(key.sign({ sub: "cy" })), "IDENTITY_PROVIDER_UNAVAILABLE");
  assert.equal(await app.whoIs(hmac(own())), "ann@default");
  assert.equal(await app.whoIs("a.b.c"), "TOKEN_INVALID");
  provider.outage = undefined;
  await until(async () => await app.whoIs(key.sign({ sub: "cy" })) === "cy@default");

  await provider[Symbol.asyncDispose]();
  assert.equal(await app.whoIs(key.sign({ sub: "di" })), "di@default");
  await using restarted = await startWith(provider.env);
  assert.equal(await restarted.whoIs(key.sign({ sub: "di" })), "IDENTITY_PROVIDER_UNAVAILABLE");
});

Deno.test("unknown key ids fetch at most once a second, whatever the provider does, and known keys work", async () => {
  const outages = {
    "too many requests": () => new Response(null, { status: 429 }),
    "an error": () => new Response("Sorry", { status: 500 }),
    "a page": () => new Response("<html>"),
    "other JSON": () => Response.json({ keys: "none" }),
    "a redirect": () => new Response(null, { status: 302, headers: { location: "/keys" } }),
    "no listener": undefined,
  };
  await Promise.all(
    Object.entries(outages).flatMap(([name, outage]) =>
      [true, false].map(async (warm) => {
        await using provider = startProvider();
        const [known, unknown] = await Promise.all([provider.newKey("known"), provider.newKey("unknown")]);
        provider.keys = [known];
        await using app = await startWith(provider.env);
        if (warm) assert.equal(await app.whoIs(known.sign({ sub: "cy" })), "cy@default");
        provider.outage = outage;
        if (!outage) await provider[Symbol.asyncDispose]();
        const token = await unknown.sign({ sub: "cy" });
        await until(async () => await app.whoIs(token) === "IDENTITY_PROVIDER_UNAVAILABLE");
        for (let sent = 0; sent < 100; sent++) assert.equal(await app.whoIs(token), "IDENTITY_PROVIDER_UNAVAILABLE");

        const failures = app.logs.filter(({ level }) => level === "warn").map(({ time }) => time);
        assert.ok(failures.length > 0 && failures.slice(1).every((time, index) => time - failures[index] >= 990), name);
        if (outage) assert.equal(provider.fetches, failures.length + Number(warm), name);
        if (warm) assert.equal(await app.whoIs(known.sign({ sub: "di" })), "di@default", name);
      })
    ),
  );
});

Deno.test("tokens share the fetch from a provider that hangs, and known keys do not wait for it", async () => {
  await using provider = startProvider();
  const [known, unknown] = await Promise.all([provider.newKey("known"), provider.newKey("unknown")]);
  provider.keys = [known];
  await using app = await startWith(provider.env);
  assert.equal(await app.whoIs(known.sign({ sub: "cy" })), "cy@default");
  const answer = Promise.withResolvers();
  provider.outage = () => answer.promise;
  const token = await unknown.sign({ sub: "cy" });
  await until(() => (app.whoIs(token), provider.fetches === 2));
  const waiting = Array.from({ length: 100 }, () => app.whoIs(token));
  assert.equal(await app.whoIs(known.sign({ sub: "di" })), "di@default");
  answer.resolve(Response.json({ keys: [unknown.jwk] }));
  assert.deepEqual([new Set(await Promise.all(waiting)), provider.fetches], [new Set(["cy@default"]), 2]);
});

Deno.test("a mapping reads the provider's claims only, and one that fails refuses the token", async () => {
  await using provider = startProvider();
  const key = await provider.newKey("key");
  provider.keys = [key];
  const claims = ({ oid, realm }) => ({ id: oid, roles: realm.roles });
  await using app = await startWith(provider.env, { claims });
  assert.equal(await app.whoIs(key.sign({ oid: "cy", realm: { roles: ["a"] }, roles: ["admin"] })), "cy@default a");
  assert.equal(await app.whoIs(key.sign({ oid: 7, realm: {} })), "TOKEN_INVALID");
  assert.equal(await app.whoIs(key.sign({ oid: "cy" })), "TOKEN_INVALID");
  assert.equal(app.logs.at(-1).message, "The mapping of claims failed");
  assert.equal(await app.whoIs(hmac(own())), "ann@default");
});
