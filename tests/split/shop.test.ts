import assert from "node:assert/strict";
import { LODGED_BROKERS } from "../../scripts/lodged-brokers.ts";
import { shop } from "../../src/main.ts";
import { consumersOf } from "../../src/messaging/declare/consumer.ts";
import { NO_PRODUCT } from "../modules/shop.ts";
import { freshDatabase, testWith, uniqueName } from "../support/servers.ts";
import { SHOP, shopClient, shopSuite } from "./shop-suite.ts";
import { graphql, listening, probe, PROTOCOLS, split } from "./topologies.ts";

const env = { ...SHOP, TENON_TENANTS: "acme" };
const behindProxy = { TENON_TRUSTED_PROXIES: "127.0.0.1" };
const errorsOf = (apps) =>
  Object.values(apps).flatMap(({ logs = [] }) => logs.filter(({ level }) => level === "error"));

Deno.test("the shop in one process", async (t) => {
  await using app = await listening(shop, { database: "pglite", env: { ...env, ...behindProxy } });
  await shopSuite(t, app.http);
  assert.deepEqual(errorsOf({ app }), []);
});

for (const [protocol, scheme] of PROTOCOLS) {
  testWith(["DATABASE_URL"], `the shop split over ${protocol}`, async (t) => {
    await using apps = await split(shop, scheme, { database: "postgres", env, own: { gateway: behindProxy } });
    await shopSuite(t, apps.gateway.http);
    assert.deepEqual(errorsOf(apps), []);

    await t.step("with catalog down, an order loads without its products, and the others stay ready", async () => {
      const { login, addLamp, order, error } = shopClient(apps.gateway.http);
      const admin = await login("admin");
      const { id } = await order(await addLamp(admin), 1, admin);
      await apps.catalog.stop();
      const query = `{ order(id: "${id}") { lines { quantity product { name } } } }`;
      const { data, errors } = await graphql(apps.gateway.http, query, admin);
      assert.deepEqual(data, { order: { lines: [{ quantity: 1, product: null }] } });
      assert.deepEqual(errors.map(({ path, extensions }) => [path, extensions.reason]), [
        [["order", "lines", 0, "product"], "UNREACHABLE"],
      ]);
      const lines = `lines: [{ productId: "${NO_PRODUCT}", quantity: 1 }]`;
      const refused = await error(`mutation { placeOrder(input: { ${lines} }) { __typename } }`, admin);
      assert.equal(refused.reason, "UNREACHABLE");
      const { status, checks } = await probe(apps.orders.http, "ready");
      assert.deepEqual([status, checks.database, checks["module:catalog"], checks["module:payments"]], [
        200,
        "up",
        "down",
        "up",
      ]);
    });
  });
}

const consumers = shop.modules.flatMap((module) => consumersOf(module).map(({ name }) => `${module.name}.${name}`));

for (const [name, broker] of Object.entries(LODGED_BROKERS)) {
  testWith(
    ["DATABASE_URL", broker.setting],
    `the shop split on ${name}, where catalog has a database of its own`,
    async (t) => {
      await using own = await freshDatabase();
      const [url, prefix] = [Deno.env.get(broker.setting).trim(), uniqueName()];
      await using _queues = { [Symbol.asyncDispose]: () => broker.clear(url, prefix, consumers) };
      await using apps = await split(shop, "http", {
        database: "postgres",
        env: { ...env, ...broker.settings(url, prefix), DATABASE_URL_CATALOG: own.url },
        own: { gateway: behindProxy },
      });
      await shopSuite(t, apps.gateway.http);
      const schemas = async (sql) =>
        (await sql`select schemaname from pg_tables where tablename = 'tenon_migrations' order by 1`.values()).flat();
      assert.deepEqual(await schemas(own.sql), ["catalog", "tenon"]);
      assert.deepEqual(await schemas(apps.place.sql), ["identity", "orders", "payments", "reporting", "tenon"]);
      assert.equal((await probe(apps.catalog.http, "ready")).checks["database:catalog"], "up");
    },
  );
}
