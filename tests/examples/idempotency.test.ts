import { anyone, command, defineModule, ok, query } from "@tenon/core";
import assert from "node:assert/strict";
import { CatalogService as CatalogV1 } from "../../src/gen/shop/catalog/v1/catalog_pb.ts";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { OrderService } from "../../src/gen/shop/orders/v1/orders_pb.ts";
import { shop } from "../../src/main.ts";
import { BetaService } from "../gen/probe/v1/probe_pb.ts";
import { startApp, valueOf } from "../support/apps.ts";
import { testOnBothDatabases } from "../support/servers.ts";

const change = command(BetaService.method.change, {
  access: anyone,
  idempotency: { required: true, ttl: "7d" },
  handle: () => ok({ text: crypto.randomUUID() }),
});

Deno.test("a command that requires a key answers each copy alike", async () => {
  const look = query(BetaService.method.look, { access: anyone, handle: () => ok({}) });
  await using app = await startApp({ modules: [defineModule({ name: "beta", handlers: [change, look] })] });
  const send = (idempotencyKey) => app.call(BetaService.method.change, {}, { idempotencyKey });
  assert.deepEqual(valueOf(await send("one")), valueOf(await send("one")));
  assert.equal((await send()).failure.reason, "IDEMPOTENCY_KEY_MISSING");
});

testOnBothDatabases("the shop honors keys", async (database, t) => {
  await using app = await startApp(shop, { database, env: { DATABASE_POOL_SIZE: "6" } });
  const admin = { caller: { id: "admin", roles: ["admin"] }, idempotencyKey: "lamp" };
  const lamp = { name: "Lamp", stock: 100 };
  const { product } = valueOf(
    await app.call(CatalogService.method.createProduct, { ...lamp, price: { amountMinor: 1250n } }, admin),
  );

  await t.step("a copy sent to an older version gets the first result in that version's shape", async () => {
    const copy = valueOf(await app.call(CatalogV1.method.createProduct, { ...lamp, priceCents: 1250n }, admin));
    assert.deepEqual([copy.product.id, copy.product.priceCents], [product.id, 1250n]);
  });

  await t.step("50 racing placeOrder calls with one key make one order", async () => {
    const caller = { id: "ann", roles: ["customer"] };
    const request = { lines: [{ productId: product.id, quantity: 1 }] };
    const place = () => app.call(OrderService.method.placeOrder, request, { caller, idempotencyKey: "key" });
    const results = await Promise.all(Array.from({ length: 50 }, place));
    const { orders } = valueOf(await app.call(OrderService.method.listOrders, {}, { caller }));
    assert.equal(orders.length, 1);
    assert.deepEqual(results.map((result) => valueOf(result).order.id), Array(50).fill(orders[0].id));
  });
});
