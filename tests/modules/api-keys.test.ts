import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { listening } from "../split/topologies.ts";
import { serveApp } from "../support/clients.ts";
import { postgresUrl, testWith } from "../support/servers.ts";
import {
  accounts,
  ask,
  bearer,
  createKey,
  inTenant,
  logout,
  refresh,
  revokeKey,
  signIn,
  signUp,
  untilRevoked,
  whoIs,
} from "./credentials.ts";
import { Identity, PRODUCTION } from "./shop.ts";

const env = { ...PRODUCTION, TENON_TENANTS: "acme,eu_west.1" };

Deno.test("API keys", async (t) => {
  await using app = await serveApp(accounts, { database: postgresUrl ? "postgres" : "pglite", env });
  const { http } = app;
  const [ann, bo] = [await signUp(http), await signUp(http)];
  const names = async (headers) =>
    (await ask(http, "{ apiKeys { nodes { name } } }", headers)).nodes.map((k) => k.name);

  await t.step("a key acts as its owner, on every protocol", async () => {
    const { key, name } = await createKey(http, ann.bearer, " Ann's 🪚 ");
    assert.match(key, /^shop_default_[0-9a-f]{64}$/);
    assert.equal(name, "Ann's 🪚");
    for (const [protocol, call] of app.remoteClients) {
      const { value } = await call(Identity.getMe, {}, { headers: { "X-Api-Key": key } });
      assert.equal((value.user ?? value).id, ann.id, protocol);
    }
  });

  await t.step("a user lists their own keys, newest first, a page at a time", async () => {
    for (const name of ["a", "b", "c"]) await createKey(http, bo.bearer, name);
    const page = (more) =>
      ask(http, `{ apiKeys(first: 2 ${more}) { nodes { name } pageInfo { endCursor hasNextPage } } }`, bo.bearer);
    const first = await page("");
    const second = await page(`after: "${first.pageInfo.endCursor}"`);
    assert.deepEqual([first.nodes, second.nodes], [[{ name: "c" }, { name: "b" }], [{ name: "a" }]]);
    assert.equal(second.pageInfo.hasNextPage, false);
  });

  await t.step("only its owner revokes a key, which ends it and no other", async () => {
    const [lost, kept] = [await createKey(http, ann.bearer, "lost"), await createKey(http, ann.bearer, "kept")];
    assert.equal(await revokeKey(http, lost, bo.bearer), "API_KEY_NOT_FOUND");
    assert.equal(await whoIs(http, lost.header), ann.id);
    assert.deepEqual(await revokeKey(http, { id: ` ${lost.id.toUpperCase()}` }, ann.bearer), { id: lost.id });
    await untilRevoked(http, lost.header);
    assert.equal(await revokeKey(http, lost, ann.bearer), "API_KEY_NOT_FOUND");
    assert.deepEqual(await names(kept.header), ["kept", "Ann's 🪚"]);
  });

  await t.step("a key that no process remembers is refused as soon as it is revoked", async () => {
    const key = await createKey(http, ann.bearer);
    await revokeKey(http, key, ann.bearer);
    assert.equal(await whoIs(http, key.header), "TOKEN_REVOKED");
  });

  await t.step("a key cannot create a key, revoke one or log out, and it outlasts its session", async () => {
    const session = await signIn(http, ann);
    const key = await createKey(http, session.cookie);
    assert.equal(await createKey(http, key.header), "API_KEY_NOT_ALLOWED");
    assert.equal(await revokeKey(http, key, key.header), "API_KEY_NOT_ALLOWED");
    assert.equal(await logout(http, key.header), "API_KEY_NOT_ALLOWED");
    await logout(http, session.cookie);
    await untilRevoked(http, session.cookie);
    assert.equal(await whoIs(http, key.header), ann.id);
  });

  await t.step("a key finds its tenant, and works in no other", async () => {
    const cy = await signUp(http, "eu_west.1");
    const key = await createKey(http, cy.bearer);
    assert.equal(await whoIs(http, key.header), cy.id);
    assert.equal(await whoIs(http, { ...key.header, ...inTenant("acme") }), "TENANT_MISMATCH");
    for (const tenant of ["default", "acme", "nobody", "'; --"]) {
      assert.equal(await whoIs(http, { "x-api-key": key.key.replace(cy.tenant, tenant) }), "TOKEN_INVALID");
    }
    await revokeKey(http, key, cy.bearer);
    await untilRevoked(http, key.header);
  });

  await t.step("what is not a key is refused, even where none is needed", async () => {
    const { key, id } = await createKey(http, ann.bearer);
    const hash = createHash("sha256").update(key).digest("hex");
    for (const other of [key.slice(0, -1), `shop_default_${hash}`, hash, id, ann.token, "x".repeat(9000)]) {
      assert.equal(await ask(http, "{ __typename }", { "x-api-key": other }), "TOKEN_INVALID");
    }
    assert.equal(await whoIs(http, bearer(key)), "TOKEN_INVALID");
  });

  await t.step("a bad name, a bad id or a caller without an account stores nothing", async () => {
    for (const name of ["", " ", "a\0b", "x".repeat(101)]) {
      assert.equal(await createKey(http, bo.bearer, name), "VALIDATION_FAILED");
    }
    assert.equal(await revokeKey(http, bo, bo.bearer), "VALIDATION_FAILED");
    assert.equal(await createKey(http, bearer(await app.issueToken({ id: "stranger" }))), "USER_NOT_FOUND");
    assert.deepEqual(await names(bo.bearer), ["c", "b", "a"]);
  });

  assert.deepEqual(app.logs.filter(({ level }) => level === "error"), []);
});

testWith(["DATABASE_URL"], "no key, token or cookie is in the database or in the most verbose log", async () => {
  const verbose = { ...env, TENON_LOG_LEVEL: "debug", TENON_LOG_PAYLOADS: "true" };
  await using app = await listening(accounts, { database: "postgres", env: verbose });
  const { http, place: { sql } } = app;
  const replayable = { "idempotency-key": "once" };
  const ann = await signUp(http);
  const session = await signIn(http, ann);
  const renewed = await refresh(http, session, replayable);
  const { key, header, id } = await createKey(http, { ...session.cookie, ...replayable });
  assert.equal(await whoIs(http, header), ann.id);
  assert.equal(await whoIs(http, { "x-api-key": `${key}0` }), "TOKEN_INVALID");
  await revokeKey(http, { id }, { ...ann.bearer, ...replayable });
  assert.equal(await refresh(http, session), "REFRESH_TOKEN_REUSED");

  let stored = "";
  for (
    const table of await sql`select schemaname, tablename from pg_tables where schemaname in ('identity', 'tenon')`
  ) {
    stored += (await sql`select t::text from ${sql(table.schemaname)}.${sql(table.tablename)} t`.values()).join();
  }
  const logged = JSON.stringify(app.logs);
  const hash = createHash("sha256").update(key).digest("hex");
  assert.ok(stored.includes(hash) && logged.includes(id));
  const tokens = [ann, session, renewed].flatMap(({ token, refreshToken }) => [token, refreshToken]);
  for (const secret of [key, session.cookie.cookie, ...tokens].map((text) => text.slice(-40))) {
    const asBytes = new TextEncoder().encode(secret).toHex();
    assert.deepEqual([stored.includes(secret), stored.includes(asBytes), logged.includes(secret)], [
      false,
      false,
      false,
    ]);
  }
  assert.ok(!logged.includes(hash));
});
