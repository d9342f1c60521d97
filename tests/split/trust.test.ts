import { authenticated, internal, ok } from "@tenon/core";
import { SignJWT, UnsecuredJWT } from "jose";
import assert from "node:assert/strict";
import { outcomeOf, startApp, until, valueOf } from "../support/apps.ts";
import { serveApp } from "../support/clients.ts";
import { Alpha, alpha, Beta, beta } from "../support/probe.ts";
import { graphql, listening, secret, split, testOverBoth } from "./topologies.ts";

const whoAsks = (_request, { caller, address }) => ok({ text: `${caller?.id} ${address}` });
const application = {
  modules: [
    alpha({
      dependsOn: ["beta"],
      read: { handle: (request, { call }) => call(Beta.look, request) },
      write: { access: authenticated, handle: whoAsks },
    }),
    beta({ look: { access: internal, graphql: false, handle: whoAsks } }),
  ],
};

const vouched = { module: "alpha", tenant: "default", caller: { id: "ann", roles: ["admin"] }, address: "192.0.2.7" };
const credential = (key, { typ = "tenon-service+jwt", aud = "beta", exp = "1m", claims = vouched } = {}) => {
  const jwt = new SignJWT({ vouched: claims }).setProtectedHeader({ alg: "HS256", typ }).setAudience(aud);
  return (exp ? jwt.setExpirationTime(exp) : jwt).sign(new TextEncoder().encode(key));
};

Deno.test("only a valid credential reaches an internal operation, on every port and through a gateway", async (t) => {
  // The worst case: both settings hold one secret.
  const key = secret();
  const env = { JWT_SECRET: key, TENON_SERVICE_SECRET: key };
  await using host = await serveApp(application, { env });
  await using gateway = await serveApp(application, {
    env: { ...env, TENON_REMOTE_ALPHA: host.http, TENON_REMOTE_BETA: host.http },
  });
  const clients = [host, gateway].flatMap((app) => app.remoteClients.filter(([name]) => name !== "GraphQL"));
  const answers = async (headers) => {
    const all = await Promise.all(clients.map(([, send]) => send(Beta.look, {}, { headers })));
    return [...new Set(all.map(({ code, value }) => value?.text ?? code))];
  };
  const token = await host.issueToken({ id: "ann", roles: ["admin"] });
  const valid = await credential(key);
  assert.deepEqual(await answers({ "tenon-credential": valid }), ["ann 192.0.2.7"]);

  const [header, , signature] = valid.split(".");
  const edited = (await credential(key, { claims: { ...vouched, tenant: "acme" } })).split(".")[1];
  const forgeries = {
    "one signed with another secret": await credential(secret()),
    "an edited one": [header, edited, signature].join("."),
    "an unsigned one": new UnsecuredJWT({ vouched }).setAudience("beta").setExpirationTime("1m").encode(),
    "an expired one": await credential(key, { exp: "-1s" }),
    "one that never expires": await credential(key, { exp: null }),
    "one for another module": await credential(key, { aud: "alpha" }),
    "one of a module that declares no such call": await credential(key, { claims: { ...vouched, module: "beta" } }),
    "one that vouches for nothing": await credential(key, { claims: null }),
    "one with the type of a token": await credential(key, { typ: "JWT" }),
    "a user's token": token,
    "a module's name": "alpha",
  };
  for (const [name, forged] of Object.entries(forgeries)) {
    await t.step(`${name} is refused`, async () => {
      assert.deepEqual(await answers({ "tenon-credential": forged }), ["UNAUTHENTICATED"]);
    });
  }
  await t.step("a client stays a client, whatever it claims and whoever passes it on", async () => {
    const claims = { authorization: `Bearer ${token}`, "tenon-forwards": "1", "tenon-module": "alpha" };
    assert.deepEqual(await answers(claims), ["PERMISSION_DENIED"]);
    const addressOnly = await credential(key, { claims: { address: "192.0.2.7" } });
    assert.deepEqual(await answers({ ...claims, "tenon-credential": addressOnly }), ["PERMISSION_DENIED"]);
  });
  await t.step("a credential is no token, and means nothing to GraphQL", async () => {
    assert.deepEqual(await answers({ authorization: `Bearer ${valid}` }), ["UNAUTHENTICATED"]);
    const headers = {
      "tenon-credential": await credential(key, { aud: "alpha", claims: { ...vouched, module: undefined } }),
    };
    assert.equal((await host.clients.gRPC(Alpha.write, {}, { headers })).code, "OK");
    assert.equal((await host.clients.GraphQL(Alpha.write, {}, { headers })).code, "UNAUTHENTICATED");
  });
  await t.step("a credential that was accepted is refused once it has expired", async () => {
    const headers = { "tenon-credential": await credential(key, { exp: "2s" }) };
    const ask = async () => (await host.clients.gRPC(Beta.look, {}, { headers })).code;
    assert.equal(await ask(), "OK");
    await until(async () => await ask() === "UNAUTHENTICATED", "the credential to expire", 5000);
  });
});

Deno.test("both secrets rotate in three steps, with processes of neighbouring steps side by side", async () => {
  const [before, after] = [secret(), secret()];
  const steps = [before, `${before},${after}`, `${after},${before}`, after];
  await using cleanup = new AsyncDisposableStack();
  const outcomes = async (from, to) => {
    const env = (step) => ({ TENON_SERVICE_SECRET: steps[step], JWT_SECRET: steps[step] });
    const callee = cleanup.use(await listening(application, { env: env(to) }));
    const caller = cleanup.use(await startApp(application, { env: { ...env(from), TENON_REMOTE_BETA: callee.http } }));
    const token = await caller.issueToken({ id: "ann" });
    const { errors } = await callee.graphql("mutation { write(input: {}) { text } }", { token });
    return [outcomeOf(await caller.call(Alpha.read, {})), errors?.[0].extensions.code ?? "OK"];
  };
  for (const step of [0, 1, 2]) {
    assert.deepEqual([await outcomes(step, step + 1), await outcomes(step + 1, step)].flat(), Array(4).fill("OK"));
  }
  assert.deepEqual(await outcomes(0, 3), ["INTERNAL", "UNAUTHENTICATED"]);
});

testOverBoth("a refused credential is logged as the deployment's fault, and signs no user out", async (scheme) => {
  await using apps = await split(application, scheme, { own: { beta: { TENON_SERVICE_SECRET: secret() } } });
  assert.equal(outcomeOf(await apps.gateway.call(Alpha.read, {})), "INTERNAL");
  assert.match(Deno.inspect(apps.alpha.logs, { depth: 9 }), /refused this process's credential/);
});

testOverBoth("a bare gateway needs no secret, even in production", async (scheme) => {
  await using apps = await split(application, scheme, {
    env: { TENON_ENV: "production", TENON_TRUSTED_PROXIES: "127.0.0.1", TENON_TENANTS: "acme" },
    own: { gateway: { JWT_SECRET: "", TENON_SERVICE_SECRET: "", TENON_TENANTS: "" } },
  });
  const ask = async (token, headers) => {
    const query = "mutation { write(input: {}) { text } }";
    const { data, errors } = await graphql(apps.gateway.http, query, { token, headers });
    return errors?.[0].extensions.reason ?? data.write.text;
  };
  const token = await apps.alpha.issueToken({ id: "ann", tenant: "acme" });
  assert.equal(await ask(token, { "x-forwarded-for": "192.0.2.7" }), "ann 192.0.2.7");
  assert.equal(await ask(`${token}x`), "TOKEN_INVALID");
  assert.equal(await ask(undefined, { "x-tenant": "nobody" }), "TENANT_UNKNOWN");
  assert.ok(valueOf(await apps.gateway.call(Alpha.read, {})).text);
  assert.equal(outcomeOf(await apps.gateway.call(Alpha.write, {}, { caller: { id: "ann", roles: [] } })), "INTERNAL");
  assert.deepEqual(await Array.fromAsync(Deno.readDir(apps.place.env.TENON_DATA_DIR)), []);
});
