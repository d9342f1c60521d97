import { ok } from "@tenon/core";
import { fakeModule, testApp, valueOf } from "@tenon/core/testing";
import assert from "node:assert/strict";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { OrderPlacedSchema } from "../../src/gen/shop/orders/v1/events_pb.ts";
import { OrderService } from "../../src/gen/shop/orders/v1/orders_pb.ts";
import { orders } from "../../src/modules/orders/module.ts";

const lines = [{ productId: `prod_${"0".repeat(26)}`, quantity: 2 }];

const catalog = fakeModule("catalog", CatalogService, {
  batchGetProducts: ({ ids }) => ok({ products: ids.map((id) => ({ id, name: "Saw", price: { amountMinor: 900n } })) }),
});

Deno.test("an order that nobody answers is rejected after ten minutes", async () => {
  await using app = await testApp(orders, { fakes: [catalog] });
  const ann = app.as({ id: "ann", roles: ["customer"] });

  const { order } = valueOf(await ann.call(OrderService.method.placeOrder, { lines }));
  const [placed] = await app.emitted(OrderPlacedSchema);
  assert.equal(placed.totalCents, 1800n);

  app.clock.advance("10m");
  await app.settle();
  const { data } = await ann.graphql(`{ order(id: "${order?.id}") { status rejectionReason } }`);
  assert.deepEqual(data.order, { status: "REJECTED", rejectionReason: "TIMED_OUT" });
});
