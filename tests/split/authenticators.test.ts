import { StartupError } from "@tenon/core";
import { edgeGateway } from "@tenon/core/edge";
import assert from "node:assert/strict";
import { accounts, ORIGINS, outcomes, OVER, overFetch, socketTo, table } from "../gateway/identity/accounts.ts";
import { outcomeOf, startApp, until } from "../support/apps.ts";
import { Alpha, Beta } from "../support/probe.ts";
import { listening, remotes, secret, split, testOverBoth } from "./topologies.ts";

const SECRETS = { JWT_SECRET: secret(), TENON_SERVICE_SECRET: secret() };
const GATEWAYS = {
  "no secret": {},
  "JWT_SECRET": { JWT_SECRET: SECRETS.JWT_SECRET },
  "TENON_SERVICE_SECRET": { TENON_SERVICE_SECRET: SECRETS.TENON_SERVICE_SECRET },
  "both secrets": SECRETS,
};

testOverBoth("authenticators and revocations hold with the modules split", async (scheme, t) => {
  const { application, state } = accounts({ cache: "1m" });
  state.ended.push(...OVER);
  const production = { ...ORIGINS, TENON_ENV: "production", TENON_LOG_LEVEL: "debug" };
  await using apps = await split(application, scheme, { env: { ...production, ...SECRETS } });
  const rows = await table(apps.alpha);
  const env = { ...production, ...remotes(apps.addresses, scheme), TENON_MODULES: "none", TENON_TENANTS: "" };

  const passesTable = async (send) => {
    for (const [headers, expected] of rows) {
      assert.equal(await outcomes(send, headers), expected, JSON.stringify(headers).slice(0, 200));
    }
    const extras = { session: "s", claims: { teams: ["é"] } };
    const token = await apps.alpha.issueToken({ id: "kim", roles: ["robot"] }, extras);
    for (
      const [headers, session] of [[{ "x-api-key": "key-kim" }, "key-kim"], [{ authorization: `Bearer ${token}` }, "s"]]
    ) {
      const nested = JSON.parse((await send(Alpha.writeMore, {}, { headers })).value.text);
      assert.deepEqual(nested, { id: "kim", roles: ["robot"], permissions: [], ...extras, session, frozen: true });
    }
    assert.equal((await send(Beta.look, {}, { headers: { "x-api-key": "key-kim" } })).reason, "INTERNAL_ONLY");
  };

  await t.step("where a module's process takes the request", () => passesTable(overFetch(apps.beta)));
  await t.step("behind a gateway that knows the tenants", () => passesTable(overFetch(apps.gateway)));
  for (const [name, secrets] of Object.entries(GATEWAYS)) {
    await t.step(`behind a gateway with ${name}`, async () => {
      await using gateway = await listening(application, { env: { ...env, ...secrets } });
      await passesTable(overFetch(gateway));

      const [key, cookie, session] = [`key-${secret()}`, `key-${secret()}`, secret()];
      const token = await apps.alpha.issueToken({ id: "ann" }, { session });
      await using byKey = socketTo(gateway.http, { params: { "X-Api-Key": key } });
      await using byCookie = socketTo(gateway.http, { headers: { cookie: `key=${cookie}` } });
      await using byToken = socketTo(gateway.http, { params: { authorization: `Bearer ${token}` } });
      await using foreign = socketTo(gateway.http, {
        headers: { cookie: `key=${cookie}`, origin: "https://other.example" },
      });
      assert.equal((await foreign.watch().next()).value, "TOKEN_MISSING");
      const streams = [byKey, byCookie, byToken].map((socket) => socket.watch());
      const next = () => Promise.all(streams.map(async (stream) => (await stream.next()).value));
      assert.deepEqual(await next(), [key.slice(4), cookie.slice(4), "ann"]);
      state.ended.push(key, cookie, session);
      assert.deepEqual(await next(), Array(3).fill("TOKEN_REVOKED"));
      await until(() => state.open === 0);
    });
    if (scheme !== "http") continue;
    await t.step(`behind the edge with ${name}`, async () => {
      const edge = edgeGateway(application);
      const settings = { ...env, ...secrets, TENON_LOG_LEVEL: "silent" };
      await passesTable(overFetch({ fetch: (request) => edge.fetch(request, settings) }));
    });
  }
  await t.step("the application's own code calls an internal operation, where it says so", async () => {
    for (const app of [apps.gateway, apps.alpha, apps.beta]) {
      const call = async (options) => outcomeOf(await app.call(Beta.look, { pin: "key-kim" }, options));
      assert.deepEqual([await call({ internal: true }), await call({})], ["OK", "PERMISSION_DENIED"]);
    }
  });
  await t.step("no process logs the polls, nor what they call in turn", async () => {
    const all = [apps.gateway, apps.alpha, apps.beta];
    for (const { logs } of all) logs.length = 0;
    const before = state.polls;
    await until(() => state.polls > before + 4);
    assert.deepEqual(all.flatMap(({ logs }) => logs), []);
  });
  await t.step("while the accounts are down, the others go by what they have heard, and say so once", async () => {
    const bearer = async (session) => ({
      authorization: `Bearer ${await apps.alpha.issueToken({ id: "ann" }, { session })}`,
    });
    await outcomes(overFetch(apps.gateway), { "x-api-key": "key-kim" });
    for (const { logs } of [apps.alpha, apps.gateway]) logs.length = 0;
    await apps.beta.stop();
    await until(() => apps.alpha.logs.length > 0 && apps.gateway.logs.length > 0);
    assert.deepEqual(apps.alpha.logs.map(({ message }) => message), ["Listing revocations failed"]);
    assert.equal(await outcomes(overFetch(apps.gateway), await bearer("open")), "ann");
    assert.equal(await outcomes(overFetch(apps.gateway), await bearer("over")), "TOKEN_REVOKED");
    assert.equal(await outcomes(overFetch(apps.gateway), { "x-api-key": "key-kim" }), "kim");
    assert.equal(await outcomes(overFetch(apps.gateway), { "x-api-key": "key-new" }), "UNREACHABLE");
  });
});

Deno.test("split processes with authenticators do not start in production without a service secret", async () => {
  const env = { TENON_ENV: "production", JWT_SECRET: secret(), TENON_REMOTE_ALPHA: "http://127.0.0.1:1" };
  await assert.rejects(
    startApp(accounts().application, { env, migrate: false }),
    (error) => error instanceof StartupError && /TENON_SERVICE_SECRET must be set/.test(error),
  );
});
