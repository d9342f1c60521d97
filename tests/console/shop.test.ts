import assert from "node:assert/strict";
import { StockRequestedSchema } from "../../src/gen/shop/orders/v1/events_pb.ts";
import { shop } from "../../src/main.ts";
import { addProduct, Identity, Orders, PASSWORD } from "../modules/shop.ts";
import { until, valueOf } from "../support/apps.ts";
import { testOnBothDatabases } from "../support/servers.ts";
import { CUSTOMER, refusedExamples, startWithConsole } from "./fixtures.ts";

/** Nobody answers the request for stock, so that a checkout stays running. */
const stalled = {
  ...shop,
  modules: shop.modules.map((module) => ({
    ...module,
    handlers: module.handlers.filter(({ events }) => !events?.some(({ message }) => message === StockRequestedSchema)),
  })),
};

testOnBothDatabases("the console shows the shop", async (database, t) => {
  await using app = await startWithConsole(stalled, { database, env: { TENON_TENANTS: "acme" } });

  await t.step("a password and a token are in nothing that it keeps", async () => {
    const { token } = valueOf(
      await app.call(Identity.register, { email: "b@example.com", password: PASSWORD, name: "B" }),
    );
    const [{ id }] = await app.ask("requests/list");
    const request = await app.ask("requests/get", { id });
    assert.equal(JSON.parse(request.spans[0].request).password, "[redacted]");
    assert.ok(request.spans.some(({ kind }) => kind === "sql"));
    for (const secret of [PASSWORD, token]) assert.ok(!JSON.stringify(request).includes(secret));
  });

  await t.step("a running saga is listed with its tenant, and with what would undo it", async () => {
    const lines = [{ productId: (await addProduct(app, {}, "acme")).id, quantity: 1 }];
    const { order } = valueOf(await app.call(Orders.placeOrder, { lines }, { caller: CUSTOMER, tenant: "acme" }));
    const { startedAt: _, ...saga } = await until(async () => (await app.ask("sagas"))[0]);
    const undoWith = ["shop.orders.v1.RestockRequested"];
    assert.deepEqual(saga, { saga: "orders.checkout", tenant: "acme", id: order.id, hasTimeout: true, undoWith });
  });

  await t.step("every example gets past parsing and validation", async () => {
    assert.deepEqual(await refusedExamples(app), []);
  });
});
