import { fail, ok } from "@tenon/core";
import { fakeModule, testApp, valueOf } from "@tenon/core/testing";
import assert from "node:assert/strict";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { StockRefusedSchema } from "../../src/gen/shop/catalog/v2/events_pb.ts";
import { OrderConfirmedSchema, RestockRequestedSchema } from "../../src/gen/shop/orders/v1/events_pb.ts";
import { OrderService } from "../../src/gen/shop/orders/v1/orders_pb.ts";
import { WalletService } from "../../src/gen/shop/payments/v1/payments_pb.ts";
import { shop } from "../../src/main.ts";
import { orders } from "../../src/modules/orders/module.ts";

const ANN = { id: `user_${"0".repeat(26)}`, roles: ["customer"] };
const SAW = `prod_${"0".repeat(26)}`;
const place = (client, productId) =>
  client.call(OrderService.method.placeOrder, { lines: [{ productId, quantity: 2 }] });

for (const placement of ["local", "connect", "grpc"]) {
  Deno.test(`orders alone, with a fake catalog (${placement})`, async (t) => {
    const asked = [];
    const catalog = fakeModule("catalog", CatalogService, {
      batchGetProducts({ ids }, { caller, tenant }) {
        asked.push([caller.id, tenant]);
        if (ids[0] !== SAW) return fail("FAILED_PRECONDITION", "STOCKTAKING", "Come back later");
        return ok({ products: [{ id: SAW, name: "Saw", price: { amountMinor: 900n } }] });
      },
    });
    await using app = await testApp(orders, { fakes: [catalog], placement, now: new Date("2030-01-01T00:00:00Z") });
    const ann = app.as({ ...ANN, tenant: "acme" });
    const read = async ({ id }, fields) => {
      const { data, errors } = await ann.graphql(`{ order(id: "${id}") { ${fields} } }`);
      assert.equal(errors, undefined);
      return data.order;
    };

    await t.step("the catalog is asked as the customer, and its failure is the order's", async () => {
      assert.equal((await place(ann, SAW.replace(/0$/, "1"))).failure.reason, "STOCKTAKING");
      assert.deepEqual(asked, [[ANN.id, "acme"]]);
    });

    await t.step("checkout gives up after ten minutes and no sooner, and asks for the stock back", async () => {
      const { order } = valueOf(await place(ann, SAW));
      await app.settle();
      app.clock.advance("599s");
      assert.deepEqual(await app.emitted(RestockRequestedSchema), []);
      assert.deepEqual(await read(order, "status placedAt lines { product { name } }"), {
        status: "PENDING",
        placedAt: "2030-01-01T00:00:00Z",
        lines: [{ product: { name: "Saw" } }],
      });
      app.clock.advance("1s");
      assert.deepEqual((await app.emitted(RestockRequestedSchema)).map(({ orderId }) => orderId), [order.id]);
      assert.deepEqual(await read(order, "rejectionReason"), { rejectionReason: "TIMED_OUT" });
    });

    await t.step("an order is rejected when its stock is refused", async () => {
      const { order } = valueOf(await place(ann, SAW));
      await app.settle();
      await ann.emit(StockRefusedSchema, { orderId: order.id });
      assert.deepEqual(await read(order, "rejectionReason"), { rejectionReason: "OUT_OF_STOCK" });
    });
  });

  Deno.test(`the whole shop confirms an order that is paid for, and takes its stock (${placement})`, async () => {
    await using app = await testApp(shop, {
      placement,
      env: { ADMIN_EMAIL: "a@example.com", ADMIN_PASSWORD: "correct horse" },
    });
    const admin = app.as({ id: "root", roles: ["admin"] });
    const saw = { name: "Saw", stock: 5, price: { amountMinor: 900n } };
    const { product } = valueOf(await admin.call(CatalogService.method.createProduct, saw));
    const { data } = await app.graphql(
      'mutation { register(input: { email: "bo@example.com", password: "correct horse", name: "Bo" }) { user { id } } }',
    );
    const { id } = data.register.user;
    valueOf(await admin.call(WalletService.method.creditWallet, { userId: id, amountCents: 2000n }));
    const { order } = valueOf(await place(app.as({ ...ANN, id }), product.id));
    assert.deepEqual((await app.emitted(OrderConfirmedSchema)).map(({ orderId }) => orderId), [order.id]);
    const query = "query($id: ID!) { product(id: $id) { stock price { __typename } } }";
    const answer = await app.graphql(query, { variables: { id: product.id }, version: 2 });
    assert.equal(answer.data?.product.stock, 3, JSON.stringify(answer));
  });
}
