import assert from "node:assert/strict";
import { OrderStatus } from "../../src/gen/shop/orders/v1/orders_pb.ts";
import { shop } from "../../src/main.ts";
import { outcomeOf, startApp, valueOf } from "../support/apps.ts";
import { testOnBothDatabases } from "../support/servers.ts";
import { addCustomer, addProduct, ADMIN, Catalog, NO_PRODUCT, Orders, PRODUCTION, violationsOf } from "./shop.ts";

const customer = (name) => ({ id: `user_${name}`, roles: ["customer"] });
const line = ({ id }, quantity = 1) => ({ productId: id, quantity });

testOnBothDatabases("orders", async (database, t) => {
  await using app = await startApp(shop, { database, env: { ...PRODUCTION, TENON_TENANTS: "acme" } });
  const place = (caller, ...lines) => app.call(Orders.placeOrder, { lines }, { caller });
  const list = async (caller, request = {}) => valueOf(await app.call(Orders.listOrders, request, { caller }));
  const saw = await addProduct(app, { name: "Saw", cents: 4900n });

  await t.step("an order is priced from the catalog, and keeps its prices when that changes", async () => {
    const caller = customer("ann");
    const glue = await addProduct(app, { name: "Glue", cents: 350n });
    const { order } = valueOf(await place(caller, line(saw, 2), line(glue, 3), line(saw)));
    assert.deepEqual([order.status, order.totalCents, order.customerId], [OrderStatus.PENDING, 15_750n, caller.id]);

    const change = { id: glue.id, name: "Hide glue", price: { amountMinor: 999n } };
    valueOf(await app.call(Catalog.updateProduct, change, { caller: ADMIN }));
    assert.equal(valueOf(await place(caller, line(glue))).order.totalCents, 999n);
    const token = await app.issueToken(caller);
    const glueLine = async () => {
      const query = `{ order(id: "${order.id}") { lines { productName unitPriceCents product { name } } } }`;
      const { productName, unitPriceCents, product } = (await app.graphql(query, { token })).data.order.lines[1];
      return [productName, Number(unitPriceCents), product];
    };
    assert.deepEqual(await glueLine(), ["Glue", 350, { name: "Hide glue" }]);
    valueOf(await app.call(Catalog.deleteProduct, { id: glue.id }, { caller: ADMIN }));
    assert.deepEqual(await glueLine(), ["Glue", 350, null]);
    assert.equal((await place(caller, line(glue))).failure.reason, "PRODUCT_NOT_FOUND");
  });

  await t.step("every violated field is reported by its path, and no order is left", async () => {
    const caller = customer("bo");
    const refusal = async (...lines) => violationsOf(await place(caller, ...lines));
    assert.deepEqual(await refusal(line({ id: "saw" }), line(saw), line(saw, 0), line(saw, 1001)), [
      "lines[0].productId ID",
      "lines[2].quantity MIN_VALUE",
      "lines[3].quantity MAX_VALUE",
    ]);
    assert.deepEqual(await refusal(), ["lines MIN_LENGTH"]);
    assert.deepEqual(await refusal(...Array(51).fill(line(saw))), ["lines MAX_LENGTH"]);
    assert.deepEqual(await refusal(line({ id: NO_PRODUCT }), line(saw), line(await addProduct(app, {}, "acme"))), [
      "lines[0].productId NOT_FOUND",
      "lines[2].productId NOT_FOUND",
    ]);
    assert.deepEqual((await list(caller)).orders, []);
  });

  await t.step("a total is exact up to 64 bits, and refused beyond", async () => {
    const caller = customer("cy");
    const [dear, cheap] = [await addProduct(app, { cents: 2n ** 63n - 2n }), await addProduct(app, { cents: 1n })];
    assert.deepEqual(violationsOf(await place(caller, line(dear), line(cheap, 2))), ["lines TOTAL_TOO_LARGE"]);
    valueOf(await place(caller, line(dear), line(cheap)));
    const [{ totalCents, lines }] = (await list(caller)).orders;
    assert.deepEqual([totalCents, lines[0].unitPriceCents], [2n ** 63n - 1n, 2n ** 63n - 2n]);
  });

  await t.step("to all but its owner and its tenant's administrators, an order does not exist", async () => {
    const { id } = valueOf(await place(customer("di"), line(saw))).order;
    const get = (id, caller, tenant) => app.call(Orders.getOrder, { id }, { caller, tenant });
    for (const caller of [customer("di"), ADMIN]) assert.equal(valueOf(await get(id, caller)).order.id, id);
    const missing = await get(`ord_${"0".repeat(26)}`, ADMIN);
    assert.equal(outcomeOf(missing), "NOT_FOUND");
    assert.deepEqual(await get(id, customer("ed")), missing);
    assert.deepEqual(await get(id, ADMIN, "acme"), missing);
    assert.deepEqual(await get(id, customer("di"), "acme"), missing);

    const batch = async (caller, tenant) =>
      valueOf(await app.call(Orders.batchGetOrders, { ids: [id] }, { caller, tenant })).orders.map(({ id }) => id);
    for (const caller of [customer("di"), ADMIN]) assert.deepEqual(await batch(caller), [id]);
    assert.deepEqual([await batch(customer("ed")), await batch(ADMIN, "acme")], [[], []]);
  });

  await t.step("node gives products, and only one's own orders and wallet, in both API versions", async () => {
    const owner = await addCustomer(app, 1n);
    const { id } = valueOf(await place(owner, line(saw))).order;
    const [mine, other, admin] = await Promise.all([owner, customer("ed"), ADMIN].map((who) => app.issueToken(who)));
    const credit = `mutation { creditWallet(input: { userId: "${owner.id}", amountCents: 1 }) { wallet { id } } }`;
    const wallet = (await app.graphql(credit, { token: admin })).data.creditWallet.wallet.id;
    assert.notEqual(wallet, owner.id);
    assert.equal((await app.graphql("{ wallet { id } }", { token: mine })).data.wallet.id, wallet);

    for (const version of ["1", "2"]) {
      const ask = async (token) => {
        const fields = [saw.id, NO_PRODUCT, id, wallet].map((id, index) =>
          `n${index}: node(id: "${id}") { __typename }`
        );
        const { data, errors = [] } = await app.graphql(`{ ${fields} }`, {
          token,
          headers: { "x-api-version": version },
        });
        return [
          ...Object.values(data).map((node) => node?.__typename ?? null),
          ...errors.map((e) => e.extensions.code),
        ];
      };
      assert.deepEqual(await ask(mine), ["Product", null, "Order", "Wallet"]);
      assert.deepEqual(await ask(other), ["Product", null, null, null]);
      assert.deepEqual(await ask(), ["Product", null, null, null, "UNAUTHENTICATED", "UNAUTHENTICATED"]);
    }
  });

  await t.step("a customer pages through their own orders, newest first", async () => {
    const caller = customer("flo");
    const ids = [];
    for (let count = 0; count < 3; count++) ids.unshift(valueOf(await place(caller, line(saw))).order.id);
    const first = await list(caller, { pageSize: 2 });
    const second = await list(caller, { pageSize: 2, pageToken: first.nextPageToken });
    assert.deepEqual([...first.orders, ...second.orders].map(({ id }) => id), ids);
    assert.equal(second.nextPageToken, "");
    assert.deepEqual(await list(caller, { pageSize: 2, pageToken: second.previousPageToken }), first);
    assert.deepEqual((await list(caller, { pageSize: 2, pageToken: "last" })).orders.map(({ id }) => id), ids.slice(1));
    assert.deepEqual((await list(ADMIN, { pageToken: first.nextPageToken })).orders, []);
  });
});
