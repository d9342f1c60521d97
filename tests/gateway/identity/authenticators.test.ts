import { authenticated, authenticator, defineApp, fail, ok, settings, StartupError, Tokens } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { startApp, until } from "../../support/apps.ts";
import { serveApp } from "../../support/clients.ts";
import { Alpha, alpha } from "../../support/probe.ts";
import { accounts, ORIGINS, outcomes, OVER, overFetch, socketTo, table } from "./accounts.ts";

Deno.test("authenticators in one process", async (t) => {
  const { application, state } = accounts();
  state.ended.push(...OVER);
  await using app = await serveApp(application, { env: ORIGINS });
  const rows = await table(app);
  for (const [name, send] of app.remoteClients) {
    await t.step(`name the same callers over ${name}`, async () => {
      for (const [headers, expected] of rows) {
        assert.equal(await outcomes(send, headers), expected, JSON.stringify(headers).slice(0, 200));
      }
      assert.equal((await send(Alpha.watch, {}, { headers: { cookie: "key=key-cora" } })).value.text, "cora");
    });
  }
  await t.step("read a WebSocket's handshake and its parameters", async () => {
    const cookie = "key=key-cora";
    for (
      const [options, expected] of [
        [{ headers: { cookie } }, "cora"],
        [{ headers: { cookie, origin: "https://listed.example" } }, "cora"],
        [{ headers: { cookie, origin: "https://other.example" } }, "TOKEN_MISSING"],
        [{ headers: { cookie: "key=wrong" } }, "TOKEN_INVALID"],
        [{ params: { cookie } }, "TOKEN_MISSING"],
        [{ params: { "X-API-Key": "key-kim" }, headers: { cookie } }, "kim"],
        [{ params: { headers: { "x-api-key": "key-kim@acme" } } }, "kim@acme"],
        [{ params: { Authorization: "Bearer key-opal" } }, "opal"],
        [{ params: { "x-api-key": "wrong" } }, "closed 4403"],
      ]
    ) {
      await using socket = socketTo(app.http, options);
      assert.equal((await socket.watch().next()).value, expected, JSON.stringify(options));
    }
  });
  await t.step("log no error and no credential", () => {
    assert.deepEqual(app.logs.filter(({ level }) => level === "error"), []);
    assert.doesNotMatch(JSON.stringify(app.logs), /key-kim|key-cora/);
  });
});

/** An application whose one authenticator reads `X-Key`. `ask` gives the caller with their tenant, or the failure. */
async function startWith(options, env) {
  const read = {
    access: authenticated,
    handle: (_, { caller, tenant }) => ok({ text: JSON.stringify({ ...caller, tenant }) }),
  };
  const authenticators = [options].flat().map((each) => authenticator({ header: "X-Key", ...each }));
  const app = await startApp({ modules: [alpha({ read, write: {} })], authenticators }, {
    env: { ...ORIGINS, ...env },
  });
  const ask = async (key, headers) => {
    const answer = await overFetch(app)(Alpha.read, {}, { headers: { "x-key": key, ...headers } });
    return answer.value ? JSON.parse(answer.value.text) : answer;
  };
  return { ...app, ask };
}

Deno.test("an authenticator's cache", async (t) => {
  const asked = [];
  let gate;
  await using app = await startWith({
    cache: "1m",
    async authenticate(key, { tenant }) {
      asked.push(key);
      await gate;
      if (key === "refused") return fail("UNAUTHENTICATED", "NO", "No");
      if (key === "throws") throw new Error("broken");
      if (key !== "unknown") {
        return ok({ id: `${key} ${tenant}`, tenant, expiresAt: key === "brief" ? Date.now() + 5000 : null });
      }
    },
  }, { TENON_TOKEN_CACHE_BYTES: "2048" });
  const times = (key) => asked.filter((each) => each === key).length;

  await t.step("asks once for requests that come together, and not for later ones", async () => {
    const opening = Promise.withResolvers();
    gate = opening.promise;
    const answers = Array.from({ length: 20 }, () => app.ask("ann"));
    await until(() => times("ann"));
    opening.resolve();
    assert.deepEqual(new Set((await Promise.all([...answers])).map(({ id }) => id)), new Set(["ann default"]));
    await app.ask("ann");
    assert.equal(times("ann"), 1);
  });
  await t.step("keeps tenants apart", async () => {
    assert.equal((await app.ask("ann", { "x-tenant": "acme" })).id, "ann acme");
    assert.equal((await app.ask("ann")).id, "ann default");
  });
  await t.step("keeps no refusal, so that none pushes a caller out", async () => {
    const before = times("ann");
    for (let round = 0; round < 2; round++) for (const key of ["unknown", "refused", "throws"]) await app.ask(key);
    await app.ask("ann");
    assert.deepEqual(["unknown", "refused", "throws", "ann"].map(times), [2, 2, 2, before]);
  });
  await t.step("forgets a caller after its time, or when the credential expires", async () => {
    const { now } = Date;
    const after = async (ms) => {
      Date.now = () => now() + ms;
      await Promise.all([app.ask("brief"), app.ask("long")]).finally(() => Date.now = now);
      return ["brief", "long"].map(times);
    };
    assert.deepEqual([await after(0), await after(10_000), await after(61_000)], [[1, 1], [2, 1], [3, 2]]);
  });
  await t.step("is bounded", async () => {
    for (let index = 0; index < 40; index++) await app.ask(`user${index}`);
    await Promise.all([app.ask("user0"), app.ask("user39")]);
    assert.deepEqual(["user0", "user39"].map(times), [2, 1]);
  });
});

Deno.test("what an authenticator answers", async (t) => {
  let answer;
  await using app = await startWith([
    { authenticate: (key, context) => answer(key, context) },
    { authenticate: (key) => key === "second" ? ok({ id: "second" }) : undefined },
  ], { TENON_TIMEOUT: "500ms" });
  const given = (authenticate, key = "key", headers) => (answer = authenticate, app.ask(key, headers));
  const lastError = () => app.logs.findLast(({ level }) => level === "error").error.message;

  await t.step("may be a row or a message, whose other members are dropped", async () => {
    const row = { id: "ann", roles: null, tenant: "", session: null, expiresAt: null, claims: null, hash: "secret" };
    assert.deepEqual(await given(() => ok(row)), { id: "ann", roles: [], permissions: [], tenant: "default" });
  });
  await t.step("passes an unknown credential to the next, but not a refused one", async () => {
    for (const unknown of [undefined, null, fail("NOT_FOUND", "NONE", "None")]) {
      assert.equal((await given(() => unknown, "second")).id, "second");
      assert.equal((await given(() => unknown)).message, "The credential in the header X-Key is not valid");
    }
    assert.equal((await given(() => fail("UNAUTHENTICATED", "NO", "No"), "second")).reason, "NO");
    assert.equal((await given(() => ok({ id: "ann", expiresAt: 1 }), "second")).reason, "TOKEN_EXPIRED");
  });
  await t.step("names a caller of X-Tenant's tenant only if it has looked there", async () => {
    assert.equal((await given(() => ok({ id: "ops" }), "key", { "x-tenant": "acme" })).reason, "TENANT_MISMATCH");
    const token = await app.issueToken({ id: "amy", tenant: "acme" });
    const byToken = async (key, { use }) => ok({ id: (await use(Tokens).verify(key)).value.id });
    assert.equal((await given(byToken, token)).tenant, "acme");
    const twice = async (key, context) => (await context.call(Alpha.write, {}), byToken(key, context));
    assert.equal((await given(twice, token)).code, "internal");
    assert.match(lastError(), /tenants default, acme\. Return the caller's/);
  });
  await t.step("is a logged and hidden error if it has a wrong shape", async () => {
    const wrong = [{ id: 7 }, {}, { id: "a", roles: "admin" }, { id: "a", session: 7 }, { id: "a", claims: [1] }];
    const ends = [NaN, new Date(), 1n].map((expiresAt) => ({ id: "a", expiresAt }));
    for (const result of [...[...wrong, ...ends, undefined].map(ok), { id: "ann" }, true, "ann"]) {
      app.logs.length = 0;
      assert.equal((await given(() => result)).code, "internal", Deno.inspect(result));
      assert.match(lastError(), /must/);
    }
  });
  await t.step("is the same if it throws", async () => {
    const hidden = await given(() => Promise.reject(new Error("a secret cause")));
    assert.deepEqual([hidden.code, JSON.stringify(hidden).includes("secret"), lastError()], [
      "internal",
      false,
      "a secret cause",
    ]);
  });
  await t.step("is not waited for beyond TENON_TIMEOUT", async () => {
    let signal;
    assert.equal(
      (await given((_key, context) => new Promise(() => signal = context.signal))).reason,
      "DEADLINE_EXCEEDED",
    );
    assert.ok(signal.aborted);
    assert.match(app.logs.at(-1).message, /took longer than TENON_TIMEOUT/);
  });
});

Deno.test("an authenticator's settings are checked at start-up", async () => {
  const Ops = settings({ OPS_NAME: v.string() });
  const options = { settings: Ops, authenticate: (_key, { use }) => ok({ id: use(Ops).OPS_NAME }) };
  await assert.rejects(
    startWith(options),
    (error) => error instanceof StartupError && /OPS_NAME is not set/.test(error),
  );
  await using app = await startWith(options, { OPS_NAME: "ops" });
  assert.equal((await app.ask("key")).id, "ops");
});

Deno.test("a wrong declaration of an authenticator says what to write", () => {
  const authenticate = () => {};
  for (
    const [options, message] of [
      [{}, /one of header, cookie and scheme/],
      [{ header: "a", cookie: "b" }, /one of header, cookie and scheme/],
      [{ header: "X Key" }, /no valid name/],
      [{ cookie: true }, /no valid name/],
      [{ header: "authorization" }, /Name a scheme or a cookie/],
      [{ header: "X-Tenant" }, /Choose another/],
      [{ header: "Proxy-Authorization" }, /Choose another/],
      [{ header: "a", cache: "soon" }, /not a duration/],
      [{ header: "a", ttl: "1m" }, /unknown option "ttl"/],
      [{ header: "a", authenticate: undefined }, /needs an authenticate function/],
    ]
  ) assert.throws(() => authenticator({ authenticate, ...options }), message);
  assert.throws(() => defineApp({ modules: [], authenticators: [{ header: "a", authenticate }] }), /authenticator\(\)/);
});

Deno.test("a client without a usable credential is told of each kind that the application takes", async () => {
  const authenticators = [{ scheme: "Token" }, { scheme: "bearer" }, { header: "X-Key" }, { cookie: "sid" }]
    .map((place) => authenticator({ ...place, authenticate() {} }));
  await using app = await startApp({ modules: [alpha({ read: { access: authenticated } })], authenticators });
  const told = async (headers) => (await overFetch(app)(Alpha.read, {}, { headers })).message;
  const schemes = '"Authorization: Token <token>" or "Authorization: Bearer <token>"';
  assert.equal(await told({}), `Sign in, and send ${schemes} or the header X-Key or the cookie sid`);
  assert.equal(await told({ authorization: "JWT abc" }), `Send the token as ${schemes}`);
});

Deno.test("a 401 offers each scheme that the application takes", async () => {
  const authenticators = [{ scheme: "Token" }, { scheme: "basic" }, { scheme: "Bearer" }, { header: "X-Key" }]
    .map((place) => authenticator({ ...place, authenticate() {} }));
  const read = { access: authenticated, graphql: true, http: { post: "/read" } };
  await using app = await startApp({ modules: [alpha({ read })], authenticators });
  const offered = async (path, more) => {
    const headers = { "content-type": "application/json", ...more };
    const response = await app.fetch(new Request(`http://localhost${path}`, { method: "POST", headers, body: "{}" }));
    await response.body.cancel();
    return response.headers.get("www-authenticate");
  };
  const others = 'Token, Basic realm="api", charset="UTF-8"';
  assert.equal(await offered("/read"), `Bearer, ${others}`);
  assert.equal(await offered("/probe.v1.AlphaService/Read"), `Bearer, ${others}`);
  assert.equal(await offered("/graphql", { authorization: "Token x" }), `Bearer error="invalid_token", ${others}`);
  assert.equal(await offered("/read", { "sec-fetch-dest": "empty" }), "Bearer, Token");
});
