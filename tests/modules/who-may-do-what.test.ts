import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { operationsOf } from "../../src/mediator/declare/module.ts";
import { until, valueOf } from "../support/apps.ts";
import { serveApp } from "../support/clients.ts";
import { postgresUrl } from "../support/servers.ts";
import { addCustomer, addProduct, ADMIN, Identity, Orders, PASSWORD, PRODUCTION, Reports } from "./shop.ts";

const OK = "OK";
const SIGN_IN = "UNAUTHENTICATED";
const DENIED = "PERMISSION_DENIED";
const HIDDEN = "NOT_FOUND";
/** The caller is let in, but the tokens of this test have no session to end. */
const NO_SESSION = "FAILED_PRECONDITION";

const priced = (version) => ({
  name: "Saw",
  stock: 1,
  ...version === 1 ? { priceCents: 1 } : { price: { amountMinor: 1 } },
});

/**
 * One row for each operation, which holds for all of its versions: the outcome for an anonymous caller, for a customer
 * and for another tenant's administrator, and then the request in Protobuf JSON. The product and the order are of the
 * customer's tenant, and the order and the API key are another customer's.
 * `graphql: false` marks what is not in GraphQL. No success may show the order, the key or their owner to any of the
 * three, or the product to the other tenant.
 */
const TABLE = {
  "identity.Register": [
    OK,
    OK,
    OK,
    () => ({ email: `${crypto.randomUUID()}@example.com`, password: PASSWORD, name: "N" }),
  ],
  "identity.Login": [OK, OK, OK, () => ({ email: "ann@example.com", password: PASSWORD })],
  "identity.GetMe": [SIGN_IN, OK, OK, () => ({})],
  "identity.GetUser": [DENIED, DENIED, DENIED, ({ order }) => ({ id: order.customerId }), { graphql: false }],
  "identity.Refresh": [OK, OK, OK, ({ signIn }) => signIn().then(({ refreshToken }) => ({ refreshToken }))],
  "identity.Logout": [SIGN_IN, NO_SESSION, NO_SESSION, () => ({})],
  "identity.CreateApiKey": [SIGN_IN, OK, OK, () => ({ name: "CI" })],
  "identity.ListApiKeys": [SIGN_IN, OK, OK, () => ({})],
  "identity.RevokeApiKey": [SIGN_IN, HIDDEN, HIDDEN, ({ apiKey }) => ({ id: apiKey.id })],
  "identity.CheckSession": [DENIED, DENIED, DENIED, ({ order }) => ({ userId: order.customerId }), { graphql: false }],
  "identity.CheckApiKey": [DENIED, DENIED, DENIED, () => ({ hash: "0" }), { graphql: false }],
  "identity.ListEndedSessions": [DENIED, DENIED, DENIED, () => ({}), { graphql: false }],
  "catalog.CreateProduct": [SIGN_IN, DENIED, OK, ({ version }) => priced(version)],
  "catalog.ImportProducts": [SIGN_IN, DENIED, OK, ({ version }) => ({ products: [priced(version)] })],
  "catalog.UpdateProduct": [SIGN_IN, DENIED, HIDDEN, ({ product }) => ({ id: product.id, name: "Mine" })],
  "catalog.DeleteProduct": [SIGN_IN, DENIED, HIDDEN, ({ product }) => ({ id: product.id })],
  "catalog.GetProduct": [OK, OK, HIDDEN, ({ product }) => ({ id: product.id })],
  "catalog.BatchGetProducts": [OK, OK, OK, ({ product }) => ({ ids: [product.id] }), { graphql: false }],
  "catalog.ListProducts": [OK, OK, OK, () => ({})],
  "orders.PlaceOrder": [SIGN_IN, OK, HIDDEN, ({ product }) => ({ lines: [{ productId: product.id, quantity: 1 }] })],
  "orders.GetOrder": [SIGN_IN, HIDDEN, HIDDEN, ({ order }) => ({ id: order.id })],
  "orders.ListOrders": [SIGN_IN, OK, OK, () => ({})],
  "orders.CancelOrder": [SIGN_IN, HIDDEN, HIDDEN, ({ order }) => ({ id: order.id })],
  "orders.WatchOrder": [SIGN_IN, HIDDEN, HIDDEN, ({ order }) => ({ id: order.id })],
  "payments.CreditWallet": [SIGN_IN, DENIED, HIDDEN, ({ order }) => ({ userId: order.customerId, amountCents: 1 })],
  "payments.GetWallet": [SIGN_IN, OK, OK, () => ({})],
  "reporting.ListSales": [SIGN_IN, DENIED, OK, () => ({})],
};

const operations = shop.modules.flatMap((module) =>
  operationsOf(module).map(({ method }) => ({ method, row: `${module.name}.${method.name}` }))
);

Deno.test("the table of who may do what has exactly the shop's operations", () => {
  assert.deepEqual(new Set(Object.keys(TABLE)), new Set(operations.map(({ row }) => row)));
});

Deno.test("every operation answers each kind of caller as the table says, on every protocol", async (t) => {
  await using app = await serveApp(shop, {
    database: postgresUrl ? "postgres" : "pglite",
    env: { ...PRODUCTION, TENON_TENANTS: "acme" },
  });
  const signUp = async (tenant) =>
    valueOf(
      await app.call(Identity.register, { email: "ann@example.com", password: PASSWORD, name: "Ann" }, { tenant }),
    );
  const callers = Object.entries({
    "an anonymous caller": undefined,
    "a customer": { id: (await signUp()).user.id, roles: ["customer"] },
    "another tenant's administrator": { id: (await signUp("acme")).user.id, roles: ADMIN.roles, tenant: "acme" },
  });
  const product = await addProduct(app);
  const lines = [{ productId: product.id, quantity: 1 }];
  const owner = await addCustomer(app, 100n);
  const { order } = valueOf(await app.call(Orders.placeOrder, { lines }, { caller: owner }));
  const { apiKey } = valueOf(await app.call(Identity.createApiKey, { name: "Theirs" }, { caller: owner }));
  await until(async () => valueOf(await app.call(Reports.listSales, {}, { caller: ADMIN })).sales.length > 0);

  await t.step("the owner may watch the order", async () => {
    for (const [protocol, call] of Object.entries(app.clients)) {
      const { value } = await call(Orders.watchOrder, { id: order.id }, { as: owner });
      assert.equal((value.order ?? value).id, order.id, protocol);
    }
  });

  for (const { method, row } of operations) {
    await t.step(`${method.parent.typeName}/${method.name}`, async () => {
      const [request, { graphql = true } = {}] = TABLE[row].slice(callers.length);
      const version = Number(/\.v(\d+)\./.exec(method.parent.typeName)[1]);
      for (const [protocol, call] of Object.entries(app.clients)) {
        await Promise.all(callers.map(async ([who, as], column) => {
          const signIn = () =>
            app.call(Identity.login, { email: "ann@example.com", password: PASSWORD }, { tenant: as?.tenant }).then(
              valueOf,
            );
          const fields = await request({ product, order, apiKey, signIn, version });
          const { code, value = {}, message } = await call(method, fields, { as });
          const expected = protocol === "GraphQL" && !graphql ? "NOT_IN_GRAPHQL" : TABLE[row][column];
          assert.equal(code, expected, `${who}, ${protocol}: ${code} (${message}), but the table says ${expected}`);
          for (const { id } of as?.tenant ? [order, owner, apiKey, product] : [order, owner, apiKey]) {
            assert.ok(!JSON.stringify(value).includes(id), `${who} sees ${id}, ${protocol}`);
          }
        }));
      }
    });
  }
});
