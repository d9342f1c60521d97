// What OpenTelemetry exports is searched for secrets in split/telemetry.test.ts.
import { fail, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { formatJson, formatReadable } from "../../src/mediator/observe/log-format.ts";
import { ADMIN, Identity, PRODUCTION } from "../modules/shop.ts";
import { startApp } from "../support/apps.ts";
import { pathOf, serveApp } from "../support/clients.ts";
import { Alpha, alpha } from "../support/probe.ts";
import { postgresUrl } from "../support/servers.ts";

const VERBOSE = { TENON_LOG_LEVEL: "debug", TENON_LOG_PAYLOADS: "true" };
const written = (logs) => logs.flatMap((record) => [formatJson(record), formatReadable(record)]).join("\n");

Deno.test("at the most verbose settings, no secret is in a log, an error, a header or a probe", async () => {
  const [password, ADMIN_PASSWORD] = ["a customer's password", "an administrator's password"];
  await using app = await serveApp(shop, {
    database: postgresUrl ? "postgres" : "pglite",
    env: { ...PRODUCTION, ...VERBOSE, ADMIN_EMAIL: "admin@example.com", ADMIN_PASSWORD },
  });
  const account = { email: "ann@example.com", password };
  const { token } = (await app.clients.gRPC(Identity.register, { ...account, name: "Ann" })).value;
  const shown = [];
  for (const protocol of ["GraphQL", "Connect JSON", "gRPC"]) {
    const call = app.clients[protocol];
    const outcomes = [
      await call(Identity.login, { ...account, email: "admin@example.com" }),
      await call(Identity.login, { ...account, password: password.repeat(20) }),
      await call(Identity.register, { ...account, name: "Again" }),
      await call(Identity.getMe, {}, { headers: { authorization: `Bearer ${token}` } }),
      await call(Identity.getMe, {}, { headers: { authorization: `Bearer ${token}x` } }),
      await call(Identity.getMe, {}, { headers: { authorization: `Token ${token}` } }),
    ];
    assert.deepEqual(outcomes.map(({ reason, code }) => code === "INVALID_ARGUMENT" ? code : reason ?? code), [
      ...["BAD_CREDENTIALS", "INVALID_ARGUMENT", "EMAIL_TAKEN", "OK", "TOKEN_INVALID", "TOKEN_INVALID"],
    ]);
    shown.push(...outcomes.map((outcome) => JSON.stringify([outcome, ...outcome.headers])));
  }
  for (const probe of ["live", "ready", "startup"]) {
    const response = await fetch(`${app.http}/health/${probe}`);
    assert.equal(response.status, 200);
    shown.push(JSON.stringify([await response.text(), ...response.headers]));
  }

  // A parser may quote these to their sender, but not to the log.
  const mistyped = { ...account, password: [password] };
  await app.clients.GraphQL(Identity.login, mistyped);
  await app.graphql(`mutation { login(input: { password: "${password}" "${password}" }) { token } }`);
  for (const body of [JSON.stringify(mistyped), JSON.stringify(account).slice(0, -1)]) {
    const headers = { "content-type": "application/json" };
    await (await fetch(app.http + pathOf(Identity.login), { method: "POST", headers, body })).text();
  }

  const text = written(app.logs) + shown.join();
  assert.match(text, /ann@example\.com.*\[redacted\]/);
  const { JWT_SECRET, TENON_SERVICE_SECRET } = PRODUCTION;
  const secrets = [password, ADMIN_PASSWORD, token.split(".")[2], JWT_SECRET, TENON_SERVICE_SECRET, "$argon2"];
  assert.deepEqual([...secrets, "postgres://"].filter((secret) => text.includes(secret)), []);
});

Deno.test("a credential inside text is left out of a payload, however it is spelt", async () => {
  await using app = await startApp({ modules: [alpha()] }, { env: VERBOSE });
  const token = await app.issueToken(ADMIN);
  for (const text of ["bearer 0123456789", "BEARER  0123456789", "Bearer\t0123456789", `my_${token}`]) {
    await app.call(Alpha.read, { text });
    assert.match(app.logs.at(-1).request, /^\{"text":"(bearer( +|\\t)|my_)\[redacted\]"\}$/i);
  }
});

Deno.test("a user's text cannot add a log line or a header", async (t) => {
  const text = 'a\r\nx-forged: 1\r\n\r\n{"level":"error"} \u001b[2J\u009b\u0085\u2028\u202e 100% é🪚';
  const handle = (request, { log }) => {
    log.info(request.text, { [request.text]: request.text });
    if (request.number === 1) throw new Error(request.text);
    return request.number === 2 ? fail("NOT_FOUND", "NO_SUCH", request.text) : ok(request);
  };
  await using app = await serveApp({ modules: [alpha({ read: { handle } })] }, { env: VERBOSE });

  await t.step("in a failure's message, it reaches the caller unchanged on every protocol", async () => {
    for (const [protocol, call] of app.remoteClients) {
      const { message, headers } = await call(Alpha.read, { text, number: 2 }, { as: { id: text } });
      assert.equal(message, text, protocol);
      assert.equal(headers.get("x-forged"), null, protocol);
    }
  });

  await t.step("as a request id, a tenant or a version, it is not sent back or logged", async () => {
    for (const name of ["x-request-id", "x-tenant", "api-version", "traceparent", "idempotency-key"]) {
      const response = await app.graphql("{ read { text } }", { headers: { [name]: '<b> "forged"' } });
      assert.doesNotMatch(JSON.stringify([response, ...response.headers]) + written(app.logs), /<b>/, name);
    }
  });

  await t.step("in a record, a payload, a caller's id or an error, it starts no line of its own", async () => {
    assert.equal((await app.clients.gRPC(Alpha.read, { text, number: 1 })).code, "INTERNAL");
    assert.match(written(app.logs), /x-forged/);
    for (const record of app.logs) {
      assert.equal(JSON.parse(formatJson(record)).message, record.message);
      assert.doesNotMatch(formatJson(record), /[\r\n]/);
      assert.doesNotMatch(formatReadable(record).replaceAll("\n    ", ""), /[\p{Cc}\u2028\u202e]/u);
    }
  });
});
