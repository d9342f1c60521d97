import { createClient } from "graphql-ws";
import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { SHOP, shopClient } from "../split/shop-suite.ts";
import { listening, PROTOCOLS, split } from "../split/topologies.ts";
import { until } from "../support/apps.ts";
import { subscribeOverSse } from "../support/event-stream.ts";
import { freshPlace } from "../support/places.ts";
import { testWith } from "../support/servers.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { accounts, ask, createKey, logout, refresh, revokeKey, signIn, signUp, whoIs } from "./credentials.ts";
import { PRODUCTION } from "./shop.ts";

const env = { ...PRODUCTION, ...SHOP, TENON_TENANTS: "acme" };
/** What the manual promises. A slow machine keeps it too, since a request waits for a list that is older. */
const aSecond = () => new Promise((resolve) => setTimeout(resolve, 1000));

/** A new session and a new key of one user. `all` has the headers of each credential, and `end` ends them. */
async function credentialsOf(http, user) {
  const session = await signIn(http, user);
  const key = await createKey(http, session.cookie);
  const end = async () => {
    assert.deepEqual(await revokeKey(http, key, session.bearer), { id: key.id });
    assert.equal(await logout(http, session.cookie), true);
  };
  return { session, key, all: [session.bearer, session.cookie, key.header], end };
}

/** The subscription to a confirmed order stays open, since the order can still be cancelled. */
async function confirmedOrder(http, user) {
  const { login, addLamp, credit, order } = shopClient(http);
  const admin = await login("admin", { headers: { "x-tenant": user.tenant } });
  await credit({ user }, 1250, admin);
  const { id } = await order(await addLamp(admin), 1, user);
  await until(async () => (await ask(http, `{ order(id: "${id}") { status } }`, user.bearer)).status === "CONFIRMED");
  return `subscription { orderChanged(id: "${id}") { status } }`;
}

/** Subscribes with each credential, and with the key also on a WebSocket. It gives what waits for their ends. */
async function subscribeWith(http, query, { all, key }) {
  const socket = createClient({ url: `ws${http.slice(4)}/graphql`, connectionParams: key.header, retryAttempts: 0 });
  const sending = (headers) => (request) =>
    fetch(request, { headers: [...request.headers, ...Object.entries(headers)] });
  const streams = [
    ...all.map((headers) => subscribeOverSse(sending(headers), `${http}/graphql`, query)),
    socket.iterate({ query }),
  ];
  for (const stream of streams) assert.equal((await stream.next()).value.data.orderChanged.status, "CONFIRMED");
  return async () => {
    for (const stream of streams) {
      const rest = await Array.fromAsync(stream).catch((errors) => [{ errors }]);
      assert.deepEqual(rest.map(({ errors }) => errors[0].extensions.reason), ["TOKEN_REVOKED"]);
    }
    await socket.dispose();
  };
}

testWith(["DATABASE_URL"], "instances of the shop on one database", async (t) => {
  await using place = await freshPlace("postgres", { migrated: shop.modules });
  await using one = await listening(shop, { place, env });
  await using two = await listening(shop, { place, env });
  const ann = await signUp(one.http, "acme");
  const credentials = await credentialsOf(one.http, ann);

  await t.step("what ends on one is refused by the other a second later, and its subscriptions end", async () => {
    for (const headers of credentials.all) assert.equal(await whoIs(two.http, headers), ann.id);
    const ended = await subscribeWith(two.http, await confirmedOrder(one.http, ann), credentials);
    await credentials.end();
    await aSecond();
    for (const headers of credentials.all) assert.equal(await whoIs(two.http, headers), "TOKEN_REVOKED");
    await ended();
    assert.equal(await whoIs(two.http, ann.bearer), ann.id);
  });

  await t.step("one that starts afterwards refuses it from its first request", async () => {
    await using three = await listening(shop, { place, env });
    for (const headers of credentials.all) assert.equal(await whoIs(three.http, headers), "TOKEN_REVOKED");
    assert.equal(await whoIs(three.http, ann.bearer), ann.id);
  });

  await t.step("a refresh token that both get at once works on one", async () => {
    const answers = await Promise.all([one, two].map(({ http }) => refresh(http, ann, { "x-tenant": "acme" })));
    assert.deepEqual(answers.filter(({ token }) => !token), ["REFRESH_TOKEN_REUSED"]);
  });
});

testWith(["DATABASE_URL"], "a token, a cookie and a key cost no statement for each request", async () => {
  await using place = await freshPlace("postgres", { pooled: false });
  await using proxy = await tcpProxy(place.env.DATABASE_URL, 5432);
  await using app = await listening(accounts, { place, env: { ...env, DATABASE_URL: proxy.url } });
  const { all } = await credentialsOf(app.http, await signUp(app.http));
  /** Beyond those of the timer that asks for ended sessions, every 400 ms at most. */
  const statementsOf = async (query, headers) => {
    proxy.sent.length = 0;
    const began = Date.now();
    for (let count = 0; count < 40; count++) assert.equal((await app.graphql(query, { headers })).errors, undefined);
    const executed = proxy.sent.join("").split("E\0\0\0\t").length - 1;
    return Math.max(0, executed - Math.ceil((Date.now() - began) / 400) - 1);
  };
  for (const headers of all) {
    assert.ok(await statementsOf("{ me { id } }", headers) > 20);
    assert.equal(await statementsOf("{ __typename }", headers), 0);
  }
});

const GATEWAYS = { http: ["no secret", { JWT_SECRET: "", TENON_SERVICE_SECRET: "" }], grpc: ["the secrets", {}] };

for (const [protocol, scheme] of PROTOCOLS) {
  const [holds, gateway] = GATEWAYS[scheme];
  testWith(["DATABASE_URL"], `sessions and keys, split over ${protocol} behind a gateway with ${holds}`, async () => {
    await using apps = await split(shop, scheme, { database: "postgres", env, own: { gateway } });
    const { http } = apps.gateway;
    const ann = await signUp(http, "acme");
    const credentials = await credentialsOf(http, ann);
    const wallet = (headers) => ask(http, "{ wallet { balanceCents } }", headers);
    for (const headers of credentials.all) assert.deepEqual(await wallet(headers), { balanceCents: "0" });
    assert.equal(await createKey(http, credentials.key.header), "API_KEY_NOT_ALLOWED");
    assert.equal(await wallet({ cookie: "session=broken" }), "TOKEN_INVALID");
    assert.ok((await refresh(http, credentials.session, { "x-tenant": "acme" })).token);

    const ended = await subscribeWith(http, await confirmedOrder(http, ann), credentials);
    await credentials.end();
    await aSecond();
    for (const headers of credentials.all) assert.equal(await wallet(headers), "TOKEN_REVOKED");
    await ended();

    await apps.identity.stop();
    assert.deepEqual(await wallet(ann.bearer), { balanceCents: "0" });
    assert.equal(await wallet(credentials.session.bearer), "TOKEN_REVOKED");
  });
}
