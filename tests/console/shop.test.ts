import assert from "node:assert/strict";
import { StockRequestedSchema } from "../../src/gen/shop/orders/v1/events_pb.ts";
import { shop } from "../../src/main.ts";
import { addProduct, Identity, Orders, PASSWORD } from "../modules/shop.ts";
import { until, valueOf } from "../support/apps.ts";
import { testOnBothDatabases } from "../support/servers.ts";
import { CUSTOMER, startWithConsole } from "./fixtures.ts";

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
    const token = await app.ask("token", { ...CUSTOMER, roles: ["customer", "admin"] });
    const post = async (path, input) =>
      await (await app.send(path, { input, headers: { authorization: `Bearer ${token}`, accept: "application/json" } }))
        .json();
    const operations = (await app.ask("application")).operations.filter(({ unary, internal }) => unary && !internal);
    assert.ok(operations.length > 15);
    const refused = [];
    for (const { rpc, version, rpcExample, graphql, graphqlExample: query } of operations) {
      const { code, message } = await post(`/${rpc}`, rpcExample);
      if (/invalid_argument|internal|unimplemented/.test(code)) refused.push([rpc, message]);
      if (!graphql) continue;
      const { data, errors } = await post(`/v${version}/graphql`, { query });
      if (!data || /INVALID_ARGUMENT|INTERNAL/.test(errors?.[0].extensions.code)) {
        refused.push([query, errors[0].message]);
      }
    }
    assert.deepEqual(refused, []);
  });
});
