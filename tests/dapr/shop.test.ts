import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { SHOP, shopClient } from "../split/shop-suite.ts";
import { freeAddress, probe, split } from "../split/topologies.ts";
import { until } from "../support/apps.ts";
import { freshDatabase, testWith } from "../support/servers.ts";
import { daprStandIn } from "./stand-in.ts";

testWith(["DATABASE_URL"], "the split shop checks out, with its calls and its events through Dapr", async () => {
  await using dapr = daprStandIn();
  await using catalog = await freshDatabase();
  const env = {
    ...SHOP,
    DAPR_PUBSUB: "pubsub",
    DATABASE_URL_CATALOG: catalog.url,
    TENON_EVENTS_POLL_INTERVAL: "200ms",
  };
  const own = {};
  for (const appId of [...shop.modules.map(({ name }) => name), "gateway"]) {
    const address = freeAddress();
    const sidecar = await dapr.sidecar({ appId, app: address.http, token: `to-${appId}`, appToken: `from-${appId}` });
    own[appId] = { ...address.env, ...sidecar.env };
    if (appId !== "gateway") env[`TENON_REMOTE_${appId.toUpperCase()}`] = `dapr://${appId}`;
  }
  await using apps = await split(shop, "http", { database: "postgres", env, own });

  const { data, login, register, addLamp, credit, order } = shopClient(apps.gateway.http);
  const [admin, ann] = await Promise.all([login("admin"), register("ann")]);
  const lamp = await addLamp(admin);
  await credit(ann, 5000, admin);
  const { id } = await order(lamp, 2, ann);
  await until(async () => (await data(`{ order(id: "${id}") { status } }`, ann)).status === "CONFIRMED");
  assert.deepEqual(await data("{ wallet { balanceCents } }", ann), { balanceCents: "2500" });
  assert.deepEqual(await data(`{ product(id: "${lamp.id}") { stock } }`), { stock: 3 });

  assert.ok(dapr.topics["tenon.events"].some(({ event }) => event.type.endsWith("OrderPlaced")));
  assert.deepEqual(dapr.dropped, []);
  const { checks } = await probe(apps.orders.http, "ready");
  assert.deepEqual([checks.broker, checks["module:catalog"]], ["up", "up"]);
  assert.deepEqual(Object.values(apps).flatMap(({ logs = [] }) => logs.filter(({ level }) => level === "error")), []);
});
