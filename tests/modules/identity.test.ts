import assert from "node:assert/strict";
import { identity } from "../../src/modules/identity/module.ts";
import { hashPassword, verifyPassword } from "@tenon/core";
import { outcomeOf, startApp, valueOf } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { postgresUrl, testOnBothDatabases, testWith } from "../support/servers.ts";
import { Identity, PASSWORD, PRODUCTION, violationsOf } from "./shop.ts";

const application = { modules: [identity] };
const register = (app, email, fields, options) =>
  app.call(Identity.register, { email, password: PASSWORD, name: "Ann", ...fields }, options);
const login = (app, email, password = PASSWORD, options = {}) => app.call(Identity.login, { email, password }, options);
const generatedPasswords = (app) => app.logs.flatMap(({ password }) => password ?? []);

Deno.test("passwords are hashed with Argon2id at OWASP's strength, each with its own salt", async () => {
  const [first, second] = await Promise.all([hashPassword("crème brûlée"), hashPassword("crème brûlée")]);
  assert.match(first, /^\$argon2id\$v=19\$m=19456,t=2,p=1\$[\w+/]{22}\$[\w+/]{43}$/);
  assert.notEqual(first, second);
  assert.equal(await verifyPassword("crème brûlée".normalize("NFD"), first), true);
  assert.equal(await verifyPassword("creme brulee", first), false);
  assert.equal(await verifyPassword("", undefined), false);
});

Deno.test("the event loop turns while a password is hashed", async () => {
  // Eight times the usual cost, so that even a busy machine has time for the turns.
  const costly = `$argon2id$v=19$m=19456,t=16,p=1$${"A".repeat(22)}$${"A".repeat(43)}`;
  let turns = 0;
  const timer = setInterval(() => turns++, 1);
  assert.equal(await verifyPassword(PASSWORD, costly).finally(() => clearInterval(timer)), false);
  assert.ok(turns >= 10, `${turns} turns`);
});

testOnBothDatabases("accounts", async (database, t) => {
  await using app = await startApp(application, { database, env: { TENON_TENANTS: "acme", TENON_LOG_PAYLOADS: "1" } });

  await t.step("a user registers, logs in and reads their account, under one spelling of the address", async () => {
    const { user, token } = valueOf(await register(app, "  Ann@Example.COM\n"));
    assert.deepEqual([user.email, user.roles], ["ann@example.com", ["customer"]]);
    const again = valueOf(await login(app, " ANN@example.com"));
    for (const each of [token, again.token]) {
      assert.deepEqual((await app.graphql("{ me { id } }", { token: each })).data.me, { id: user.id });
    }
    assert.equal((await register(app, "ANN@example.com")).failure.reason, "EMAIL_TAKEN");
    for (const secret of [PASSWORD, token, "argon2"]) assert.ok(!JSON.stringify(app.logs).includes(secret));
  });

  await t.step("of two racing registrations, one wins", async () => {
    const results = await Promise.all([register(app, "bo@example.com"), register(app, "Bo@example.com")]);
    assert.deepEqual(results.map(outcomeOf).sort(), ["ALREADY_EXISTS", "OK"]);
  });

  await t.step("names may be in any script", async () => {
    for (const [index, name] of ["李", "Zoë O'Brien-Núñez", "علی\u200Cرضا", "श्रीनिवास", "𠮷".repeat(100)].entries()) {
      assert.equal(valueOf(await register(app, `n${index}@example.com`, { name: ` ${name} ` })).user.name, name);
    }
  });

  await t.step("every bad field is reported", async () => {
    const refusal = async (email, fields) => violationsOf(await register(app, email, fields));
    assert.deepEqual(await refusal("ann", { password: "short", name: " " }), [
      "email RFC_EMAIL",
      "password MIN_LENGTH",
      "name MIN_LENGTH",
    ]);
    assert.deepEqual(await refusal("c@example.com", { name: "a\0b" }), ["name CONTROL_CHARACTER"]);
    assert.deepEqual(await refusal("c@example.com", { password: "😀".repeat(7) }), ["password MIN_LENGTH"]);
    assert.deepEqual(await refusal("c@example.com", { password: "x".repeat(257) }), ["password MAX_LENGTH"]);
    assert.equal((await refusal(`c@${"a.".repeat(2_000_000)}com`))[0], "email MAX_LENGTH");
  });

  await t.step("the longest password works, and its spaces count", async () => {
    const password = ` ${"😀".repeat(255)}`;
    valueOf(await register(app, "long@example.com", { password }));
    assert.equal(outcomeOf(await login(app, "long@example.com", password)), "OK");
    assert.equal(outcomeOf(await login(app, "long@example.com", password.trim())), "UNAUTHENTICATED");
  });

  await t.step("a wrong password and an unknown address answer alike", async () => {
    const wrong = await login(app, "ann@example.com", "wrong password");
    assert.equal(wrong.failure.reason, "BAD_CREDENTIALS");
    assert.deepEqual(await login(app, "nobody@example.com"), wrong);
  });

  await t.step("each tenant has accounts of its own, and its tokens stay there", async () => {
    const acme = { tenant: "acme" };
    assert.equal(outcomeOf(await login(app, "ann@example.com", PASSWORD, acme)), "UNAUTHENTICATED");
    const { token } = valueOf(await register(app, "ann@example.com", { name: "Other" }, acme));
    assert.equal((await app.graphql("{ me { name } }", { token })).data.me.name, "Other");
  });

  await t.step("development gives each tenant an administrator with a random password", async () => {
    const [first, second] = generatedPasswords(app);
    assert.notEqual(first, second);
    assert.deepEqual(valueOf(await login(app, "admin@example.com", first)).user.roles, ["customer", "admin"]);
  });
});

const QUICKEST = postgresUrl ? "postgres" : "pglite";

Deno.test("limits on logins and registrations", async (t) => {
  await using app = await startApp(application, { database: QUICKEST, env: PRODUCTION });
  /** Runs the fields as aliases of one mutation, and counts their outcomes. */
  const tally = async (hostname, fields) => {
    const query = `mutation { ${fields.map((field, index) => `a${index}: ${field} { token }`).join(" ")} }`;
    const init = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify({ query }) };
    const response = await app.fetch(new Request("http://localhost/graphql", init), { remoteAddr: { hostname } });
    const { data, errors = [] } = await response.json();
    const counts = {};
    for (const alias of Object.keys(data)) {
      const reason = errors.find(({ path }) => path[0] === alias)?.extensions.reason ?? "OK";
      counts[reason] = (counts[reason] ?? 0) + 1;
    }
    return counts;
  };
  const logins = (count, email, password) =>
    Array(count).fill(`login(input: {email: "${email}", password: "${password}"})`);

  await t.step("ten failed logins close an account to one address, however it is spelt", async () => {
    valueOf(await register(app, "ann@example.com"));
    const right = logins(1, "ann@example.com", PASSWORD);
    const guesses = [...logins(6, "ann@example.com", "guess"), ...right, ...logins(6, " ANN@example.com", "guess")];
    assert.deepEqual(await tally("192.0.2.1", guesses), { BAD_CREDENTIALS: 10, OK: 1, RATE_LIMITED: 2 });
    assert.deepEqual(await tally("192.0.2.1", right), { RATE_LIMITED: 1 });
    assert.deepEqual(await tally("192.0.2.2", right), { OK: 1 });
    assert.deepEqual(await tally("192.0.2.1", logins(1, "bo@example.com", "guess")), { BAD_CREDENTIALS: 1 });
  });

  await t.step("an address may try to register thirty times", async () => {
    const attempt = (email) => `register(input: {email: "${email}", password: "${PASSWORD}", name: "N"})`;
    const attempts = [...Array(29).fill("invalid"), "30@example.com", "31@example.com"].map(attempt);
    assert.deepEqual(await tally("192.0.2.1", attempts), { VALIDATION_FAILED: 29, OK: 1, RATE_LIMITED: 1 });
    assert.deepEqual(await tally("192.0.2.2", attempts.slice(-1)), { OK: 1 });
  });
});

Deno.test("the first administrator", async (t) => {
  await using place = await freshPlace(QUICKEST, { migrated: application.modules });
  const startWith = (env) => startApp(application, { place, env });
  const boss = { ...PRODUCTION, ADMIN_EMAIL: "Boss@Example.com", ADMIN_PASSWORD: PASSWORD };

  await t.step("production makes none unasked, and says so", async () => {
    await using app = await startWith(PRODUCTION);
    assert.ok(app.logs.some(({ message }) => message.includes("no administrator")));
    assert.deepEqual(generatedPasswords(app), []);
    valueOf(await register(app, "ann@example.com"));
  });

  await t.step("half of the settings, a weak password or a customer's address stops the start", async () => {
    await assert.rejects(startWith({ ...boss, ADMIN_PASSWORD: "" }), /Set both/);
    await assert.rejects(startWith({ ...boss, ADMIN_PASSWORD: "hunter2" }), /^(?!.*hunter2).*ADMIN_PASSWORD must/s);
    await assert.rejects(startWith({ ...boss, ADMIN_EMAIL: "ann@example.com" }), /a customer's account/);
  });

  await t.step("the settings make one, and a changed password replaces the old", async () => {
    for (const [current, other] of [[PASSWORD, "a new password"], ["a new password", PASSWORD]]) {
      await using app = await startWith({ ...boss, ADMIN_PASSWORD: current });
      assert.ok(valueOf(await login(app, "boss@example.com", current)).user.roles.includes("admin"));
      assert.equal(outcomeOf(await login(app, "boss@example.com", other)), "UNAUTHENTICATED");
      assert.ok(!JSON.stringify(app.logs).includes(current));
    }
  });

  await t.step("development adds none beside one that exists", async () => {
    await using app = await startWith({});
    assert.deepEqual(generatedPasswords(app), []);
  });
});

testWith(["DATABASE_URL"], "instances that start together show one administrator's password, once", async () => {
  await using place = await freshPlace("postgres");
  await using apps = new AsyncDisposableStack();
  const started = await Promise.all([1, 2, 3].map(async () => apps.use(await startApp(application, { place }))));
  const passwords = started.flatMap(generatedPasswords);
  assert.equal(passwords.length, 1);
  valueOf(await login(started[0], "admin@example.com", passwords[0]));
});
