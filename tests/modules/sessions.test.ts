import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { graphql, listening } from "../split/topologies.ts";
import { serveApp } from "../support/clients.ts";
import { freshPlace } from "../support/places.ts";
import { testOnBothDatabases, testWith } from "../support/servers.ts";
import {
  accounts,
  ask,
  bearer,
  inTenant,
  logout,
  refresh,
  signIn,
  signUp,
  untilRevoked,
  whoIs,
} from "./credentials.ts";
import { Identity, PASSWORD, PRODUCTION } from "./shop.ts";

const env = { ...PRODUCTION, TENON_TENANTS: "acme", TENON_CORS_ORIGINS: "https://app.example.com" };
const sessionOf = ({ token }) => JSON.parse(Buffer.from(token.split(".")[1], "base64url")).sid;

testOnBothDatabases("sessions", async (database, t) => {
  await using app = await serveApp(accounts, { database, env });
  const { http } = app;
  const ann = await signUp(http);

  await t.step("a refresh token gives new tokens, again and again, on every protocol", async () => {
    let { refreshToken } = ann;
    for (const [protocol, call] of app.remoteClients) {
      const headers = { "idempotency-key": "the same" };
      const { value } = await call(Identity.refresh, { refreshToken: ` ${refreshToken}\r\n` }, { headers });
      assert.notEqual(value.refreshToken, refreshToken, protocol);
      assert.equal(await whoIs(http, bearer(value.token)), ann.id, protocol);
      ({ refreshToken } = value);
    }
    assert.equal(await whoIs(http, ann.bearer), ann.id);
  });

  await t.step("a second use of one ends its session, and no other", async () => {
    const first = await signIn(http, ann);
    const second = await refresh(http, first);
    const third = await refresh(http, second);
    assert.equal(await whoIs(http, first.cookie), ann.id);
    assert.equal(await refresh(http, first), "REFRESH_TOKEN_REUSED");
    assert.equal(await refresh(http, third), "TOKEN_REVOKED");
    for (const headers of [first.bearer, first.cookie, bearer(third.token)]) await untilRevoked(http, headers);
    assert.equal(await whoIs(http, ann.bearer), ann.id);
  });

  await t.step("of several uses at once, one wins", async () => {
    const [fresh, used] = [await signIn(http, ann), await refresh(http, await signIn(http, ann))];
    for (const session of [fresh, used]) {
      const answers = await Promise.all([1, 2, 3, 4].map(() => refresh(http, session)));
      const winners = answers.filter(({ token }) => token);
      assert.equal(winners.length, 1);
      assert.ok(answers.includes("REFRESH_TOKEN_REUSED"));
      assert.equal(await refresh(http, winners[0]), "TOKEN_REVOKED");
    }
  });

  await t.step("no kind of token passes as another, and a bad one ends nothing", async () => {
    const session = await signIn(http, ann);
    const cookie = session.cookie.cookie.slice("session=".length);
    const expired = await app.issueToken(ann, { session: sessionOf(session), purpose: "refresh", ttl: "1ms" });
    for (const refreshToken of [session.token, cookie, session.refreshToken.slice(0, -3), "a.b.c", "\0", "é🪚"]) {
      assert.equal(await refresh(http, { refreshToken }), "TOKEN_INVALID");
    }
    for (const refreshToken of ["", " ", "x".repeat(10_000)]) {
      assert.equal(await refresh(http, { refreshToken }), "VALIDATION_FAILED");
    }
    for (const token of [session.refreshToken, cookie]) assert.equal(await whoIs(http, bearer(token)), "TOKEN_INVALID");
    for (const value of [session.token, session.refreshToken]) {
      assert.equal(await whoIs(http, { cookie: `session=${value}` }), "TOKEN_INVALID");
    }
    await new Promise((resolve) => setTimeout(resolve, 1001));
    assert.equal(await refresh(http, { refreshToken: expired }), "TOKEN_EXPIRED");
    assert.ok((await refresh(http, session)).token);
  });

  await t.step("logout ends one session's tokens and cookie, whichever of them asks", async () => {
    for (const credential of ["bearer", "cookie"]) {
      const session = await signIn(http, ann);
      const renewed = await refresh(http, session);
      assert.equal(await whoIs(http, session.cookie), ann.id);
      const headers = { ...session[credential], "idempotency-key": "the same" };
      const answer = await graphql(http, "mutation { logout }", { headers });
      assert.deepEqual(answer.data, { logout: true });
      assert.match(answer.headers.get("set-cookie"), /^session=; Max-Age=0; Path=\//);
      assert.equal(await refresh(http, renewed), "TOKEN_REVOKED");
      for (const headers of [session.bearer, session.cookie, bearer(renewed.token)]) await untilRevoked(http, headers);
    }
    assert.equal(await whoIs(http, ann.bearer), ann.id);
  });

  await t.step("a token without a session, as those of 0.1.0, works, and logout says that it stays good", async () => {
    const headers = bearer(await app.issueToken(ann));
    assert.equal(await logout(http, headers), "NO_SESSION");
    assert.equal(await whoIs(http, headers), ann.id);
    assert.equal(await logout(http), "TOKEN_MISSING");
  });

  await t.step("the cookie is set when asked for, and signs in and out, on every protocol", async () => {
    const account = { email: ann.email, password: PASSWORD };
    for (const refused of [account, { ...account, password: "wrong", cookie: true }]) {
      assert.equal((await app.clients.GraphQL(Identity.login, refused)).headers.get("set-cookie"), null);
    }
    for (const protocol of ["GraphQL", "Connect JSON", "gRPC-Web", "gRPC"]) {
      const call = app.clients[protocol];
      const { value, headers } = await call(Identity.login, { ...account, cookie: true });
      assert.ok(value.token && value.refreshToken);
      const [pair, ...attributes] = headers.get("set-cookie").split("; ");
      assert.deepEqual(attributes.sort(), ["HttpOnly", "Max-Age=2592000", "Path=/", "SameSite=Lax", "Secure"]);
      const options = { headers: { cookie: `theme=dark; ${pair}` } };
      const me = (await call(Identity.getMe, {}, options)).value;
      assert.equal((me.user ?? me).id, ann.id, protocol);
      assert.match((await call(Identity.logout, {}, options)).headers.get("set-cookie"), /^session=;/, protocol);
      assert.equal(await refresh(http, value), "TOKEN_REVOKED");
    }
  });

  await t.step("only a listed origin's page can use the cookie", async () => {
    const { cookie } = await signIn(http, ann);
    const post = (origin) => graphql(http, "mutation { logout }", { headers: { ...cookie, origin } });
    assert.equal((await post("https://other.example.com")).status, 403);
    assert.deepEqual((await post("https://app.example.com")).data, { logout: true });
  });

  await t.step("a broken cookie is refused, and its browser can sign in again", async () => {
    const { cookie } = (await signIn(http, ann)).cookie;
    for (const broken of [cookie.slice(0, -3), "session=%E0%A4%A", 'session="', `session=${"x".repeat(9000)}`]) {
      assert.equal(await whoIs(http, { cookie: broken }), "TOKEN_INVALID");
    }
    const login = `mutation { login(input: { email: "${ann.email}", password: "${PASSWORD}" }) { user { id } } }`;
    assert.deepEqual(await ask(http, login, { cookie: "session=broken" }), { user: { id: ann.id } });
  });

  await t.step("a session stays in its tenant", async () => {
    const bo = await signUp(http, "acme");
    const session = await signIn(http, bo);
    assert.equal(await whoIs(http, session.cookie), bo.id);
    assert.equal(await whoIs(http, { ...session.cookie, ...inTenant("default") }), "TENANT_MISMATCH");
    assert.equal(await refresh(http, session), "TENANT_MISMATCH");
    const { token } = await refresh(http, session, inTenant("acme"));
    assert.equal(await logout(http, bearer(token)), true);
    await untilRevoked(http, session.cookie);
  });

  await t.step("an address may refresh 600 times a minute", async () => {
    const attempt = async () => {
      const init = { method: "POST", headers: { "content-type": "application/json" }, body: "{}" };
      const request = new Request(`${http}/shop.identity.v1.IdentityService/Refresh`, init);
      return (await (await app.fetch(request, { remoteAddr: { hostname: "192.0.2.1" } })).json()).code;
    };
    for (let count = 0; count < 600; count++) assert.equal(await attempt(), "invalid_argument");
    assert.equal(await attempt(), "resource_exhausted");
  });

  assert.deepEqual(app.logs.filter(({ level }) => level === "error"), []);
});

testWith(["DATABASE_URL"], "sessions and what is stored", async (t) => {
  await using place = await freshPlace("postgres", { migrated: accounts.modules });
  const { sql } = place;
  const boss = { email: "boss@example.com" };
  const startWith = (ADMIN_PASSWORD) =>
    listening(accounts, { place, env: { ...env, ADMIN_EMAIL: boss.email, ADMIN_PASSWORD } });
  await using app = await startWith(PASSWORD);
  const { http } = app;
  const ann = await signUp(http);

  await t.step("signing in stores nothing", async () => {
    await signIn(http, ann);
    assert.equal((await sql`select from identity.sessions`).length, 0);
  });

  await t.step("a refresh gives the roles of now, and nothing once the account is gone", async () => {
    const bo = await signUp(http);
    const { cookie } = await signIn(http, bo);
    await sql`update identity.users set roles = '{customer,admin}' where id = ${bo.id}`;
    const renewed = await refresh(http, bo);
    assert.deepEqual(JSON.parse(Buffer.from(renewed.token.split(".")[1], "base64url")).roles, ["customer", "admin"]);
    await sql`delete from identity.users where id = ${bo.id}`;
    assert.equal(await refresh(http, renewed), "TOKEN_REVOKED");
    assert.equal(await whoIs(http, cookie), "TOKEN_REVOKED");
  });

  await t.step("a session that ended long ago stays ended, though no process remembers it", async () => {
    const session = await signIn(http, ann);
    await sql`insert into identity.sessions (id, ended_at) values (${sessionOf(session)}, now() - interval '29 days')`;
    assert.equal(await refresh(http, session), "TOKEN_REVOKED");
    assert.equal(await whoIs(http, session.cookie), "TOKEN_REVOKED");
  });

  await t.step("a refresh and a logout drop rows that have outlived their tokens, and no others", async () => {
    await sql`insert into identity.sessions (id, changed_at)
      select 'old' || n, now() - interval '32 days' from generate_series(1, 15) n
      union select 'recent', now() - interval '30 days'`;
    const left = async () => (await sql`select id from identity.sessions where id ~ '^(old|recent)'`.values()).flat();
    await refresh(http, ann);
    assert.equal((await left()).length, 6);
    await logout(http, ann.bearer);
    assert.deepEqual(await left(), ["recent"]);
  });

  await t.step("a new password ends the sessions that began with the old one", async () => {
    const [kept, old] = [await signIn(http, boss), await signIn(http, boss)];
    await using same = await startWith(PASSWORD);
    assert.ok((await refresh(same.http, kept)).token);
    await using changed = await startWith("a new password");
    assert.equal(await refresh(changed.http, old), "TOKEN_REVOKED");
    assert.equal(await whoIs(changed.http, old.cookie), "TOKEN_REVOKED");
    assert.ok((await refresh(changed.http, await signIn(http, { ...boss, password: "a new password" }))).token);
  });
});
