// What a client of the shop sees. It knows one address, and nothing of where the modules run.
import { createClient } from "@connectrpc/connect";
import assert from "node:assert/strict";
import { connectOverFetch } from "../../src/gateway/rpc/call/fetch-connection.ts";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { IdentityService } from "../../src/gen/shop/identity/v1/identity_pb.ts";
import { NO_PRODUCT, PASSWORD } from "../modules/shop.ts";
import { until } from "../support/apps.ts";
import { failureOf } from "../support/clients.ts";
import { subscribeOverSse } from "../support/event-stream.ts";
import { connectMcp, REVISIONS } from "../support/mcp-client.ts";
import { graphql } from "./topologies.ts";

/** What every process of a shop under test needs. */
export const SHOP = { ADMIN_EMAIL: "admin@example.com", ADMIN_PASSWORD: PASSWORD, DATABASE_POOL_SIZE: "4" };

/** A client of the shop at `http`. `data` expects no error, and `error` gives the first one's extensions. */
export function shopClient(http) {
  const data = async (query, options) => {
    const { data, errors } = await graphql(http, query, options);
    assert.equal(errors, undefined);
    return Object.values(data)[0];
  };
  const mutate = (name, input, selection, options) =>
    data(`mutation { ${name}(input: { ${input} }) { ${selection} } }`, options);
  const account = (name) => `email: "${name}@example.com", password: "${PASSWORD}"`;
  return {
    data,
    mutate,
    error: async (query, options) => (await graphql(http, query, options)).errors?.[0].extensions,
    login: (name, options) => mutate("login", account(name), "token user { id }", options),
    register: (name, options) => mutate("register", `${account(name)}, name: "${name}"`, "token user { id }", options),
    addLamp: async (admin) =>
      (await mutate("createProduct", 'name: "Lamp", priceCents: "1250", stock: 5', "product { id }", admin)).product,
    credit: ({ user }, cents, admin) =>
      mutate("creditWallet", `userId: "${user.id}", amountCents: "${cents}"`, "wallet { balanceCents }", admin),
    order: async ({ id }, quantity, options) =>
      (await mutate(
        "placeOrder",
        `lines: [{ productId: "${id}", quantity: ${quantity} }]`,
        "order { id status totalCents }",
        options,
      )).order,
    watch: ({ id }, options) =>
      subscribeOverSse(fetch, `${http}/graphql`, `subscription { orderChanged(id: "${id}") { status } }`, options),
  };
}

/** The server must know the tenant "acme", and trust this machine as a proxy. */
export async function shopSuite(t, http) {
  const { data, mutate, error, login, register, addLamp, credit, order, watch } = shopClient(http);
  const { transport } = connectOverFetch(new URL(http), 1 << 20);
  const [admin, ann, bob] = await Promise.all([login("admin"), register("ann"), register("bob")]);
  const lamp = await addLamp(admin);
  const stock = async () => (await data(`{ product(id: "${lamp.id}") { stock } }`)).stock;
  const balance = async () => Number((await data("{ wallet { balanceCents } }", ann)).balanceCents);
  const settled = ({ id }, who) =>
    until(async () => {
      const found = await data(`{ order(id: "${id}") { status rejectionReason } }`, who);
      return found.status !== "PENDING" && found;
    });
  let bought;

  await t.step("a token from one module is good in all, and access is checked", async () => {
    assert.deepEqual(await data("{ me { email } }", ann), { email: "ann@example.com" });
    assert.equal((await error("{ wallet { balanceCents } }")).code, "UNAUTHENTICATED");
    assert.equal((await error("{ wallet { balanceCents } }", { token: "a.b.c" })).reason, "TOKEN_INVALID");
    assert.equal((await error("{ sales { nodes { day } } }", ann)).code, "PERMISSION_DENIED");
  });

  await t.step("an internal operation answers a module, and no client", async () => {
    await credit(ann, 5000, admin);
    assert.equal(await balance(), 5000);
    const nobody = `userId: "user_${"0".repeat(26)}", amountCents: "1"`;
    const unknown = await error(`mutation { creditWallet(input: { ${nobody} }) { __typename } }`, admin);
    assert.equal(unknown.reason, "USER_NOT_FOUND");
    const headers = { authorization: `Bearer ${admin.token}` };
    const direct = await createClient(IdentityService, transport).getUser(ann.user, { headers }).catch(failureOf);
    assert.equal(direct.code, "PERMISSION_DENIED");
  });

  await t.step("checkout takes stock and money, and reports the sale", async () => {
    bought = await order(lamp, 2, ann);
    assert.deepEqual([bought.status, Number(bought.totalCents)], ["PENDING", 2500]);
    assert.equal((await settled(bought, ann)).status, "CONFIRMED");
    assert.equal(await balance(), 2500);
    await until(async () => await stock() === 3);
    const sales = `{ sales(productId: "${lamp.id}") { nodes { quantity } } }`;
    assert.equal(Number(await until(async () => (await data(sales, admin)).nodes[0]?.quantity)), 2);
  });

  await t.step("an order joins its products, for its owner only", async () => {
    const query = `{ order(id: "${bought.id}") { lines { quantity product { name } } } }`;
    assert.deepEqual(await data(query, ann), { lines: [{ quantity: 2, product: { name: "Lamp" } }] });
    assert.equal((await error(query, bob)).code, "NOT_FOUND");
  });

  await t.step("a subscription is refused to others", async () => {
    const [{ errors }, ...more] = await Array.fromAsync(watch(bought, bob));
    assert.deepEqual([errors[0].extensions.code, errors[0].path, more], ["NOT_FOUND", ["orderChanged"], []]);
  });

  await t.step("cancelling ends the subscription, and gives stock and money back", async () => {
    const changes = watch(bought, ann);
    assert.deepEqual((await changes.next()).value, { data: { orderChanged: { status: "CONFIRMED" } } });
    await mutate("cancelOrder", `id: "${bought.id}"`, "order { id }", ann);
    assert.deepEqual(await Array.fromAsync(changes), [{ data: { orderChanged: { status: "CANCELLED" } } }]);
    await until(async () => await balance() === 5000 && await stock() === 5);
  });

  await t.step("an order without stock or without money is rejected", async () => {
    assert.equal((await settled(await order(lamp, 6, ann), ann)).rejectionReason, "OUT_OF_STOCK");
    assert.equal((await settled(await order(lamp, 1, bob), bob)).rejectionReason, "INSUFFICIENT_FUNDS");
    await until(async () => await stock() === 5);
  });

  await t.step("failures keep their code, reason, fields and request id", async () => {
    const options = { ...ann, headers: { "x-request-id": "mine" } };
    const lines = `lines: [{ productId: "${lamp.id}", quantity: 0 }]`;
    const { code, fields, requestId } = await error(
      `mutation { placeOrder(input: { ${lines} }) { __typename } }`,
      options,
    );
    assert.deepEqual([code, requestId], ["INVALID_ARGUMENT", "mine"]);
    assert.deepEqual(fields.map(({ path, code }) => `${path} ${code}`), ["lines[0].quantity MIN_VALUE"]);
    const missing = await error(`{ product(id: "${NO_PRODUCT}") { id } }`);
    assert.deepEqual([missing.code, missing.reason], ["NOT_FOUND", "PRODUCT_NOT_FOUND"]);
  });

  await t.step("an idempotency key places one order", async () => {
    const keyed = { ...bob, headers: { "idempotency-key": "100% once" } };
    const count = async () => (await data("{ orders { nodes { id } } }", bob)).nodes.length;
    const before = await count();
    assert.deepEqual(await order(lamp, 9, keyed), await order(lamp, 9, keyed));
    assert.equal(await count(), before + 1);
  });

  await t.step("tenants see nothing of each other, through calls and events too", async () => {
    const acme = { headers: { "x-tenant": "acme" } };
    const theirs = await login("admin", acme);
    assert.equal((await error(`{ product(id: "${lamp.id}") { id } }`, theirs)).code, "NOT_FOUND");
    await credit(theirs, 1250, theirs);
    assert.equal((await settled(await order(await addLamp(theirs), 1, theirs), theirs)).status, "CONFIRMED");
    assert.equal((await error("{ me { id } }", { ...ann, ...acme })).reason, "TENANT_MISMATCH");
    const stranger = { headers: { "x-tenant": "nobody" } };
    assert.equal((await error("{ products { nodes { id } } }", stranger)).reason, "TENANT_UNKNOWN");
  });

  await t.step("each version has its own shape, over GraphQL and RPC", async () => {
    const old = await graphql(http, `{ product(id: "${lamp.id}") { priceCents } }`);
    assert.deepEqual([Number(old.data.product.priceCents), old.headers.has("sunset")], [1250, true]);
    const { price } = await data(`{ product(id: "${lamp.id}") { price { currency } } }`, { path: "/v2/graphql" });
    assert.deepEqual(price, { currency: "USD" });
    assert.equal((await createClient(CatalogService, transport).getProduct(lamp)).product.price.amountMinor, 1250n);
  });

  for (const revision of REVISIONS) {
    await t.step(`an agent buys with the official MCP client, in ${revision}`, async () => {
      await using guest = await connectMcp(http, { revision });
      assert.deepEqual(await guest.names(), ["list_products"]);
      await assert.rejects(guest.use("place_order", {}), { status: 401 });

      const [customer, { id }] = await Promise.all([register(`agent-${revision}`), addLamp(admin)]);
      await credit(customer, 2500, admin);
      await using agent = await connectMcp(http, { revision, token: customer.token });
      assert.deepEqual((await agent.names()).sort(), ["get_order", "list_products", "place_order"]);
      const { products } = (await agent.use("list_products", { search: "lamp" })).value;
      assert.equal(products.find((product) => product.id === id).price.amountMinor, "1250");

      const buy = (quantity) => agent.use("place_order", { lines: [{ productId: id, quantity }] });
      assert.equal((await buy(0)).message, "Invalid request. lines[0].quantity: must be at least 1");
      const placed = (await buy(2)).value.order;
      await settled(placed, customer);
      const { status, totalCents } = (await agent.use("get_order", { id: placed.id })).value.order;
      assert.deepEqual([status, totalCents], ["ORDER_STATUS_CONFIRMED", "2500"]);
    });
  }

  await t.step("a rate limit counts by the address of the client, not of the gateway", async () => {
    const from = (address) =>
      error('mutation { register(input: { email: "" }) { token } }', { headers: { "x-forwarded-for": address } });
    const flood = await Promise.all(Array.from({ length: 31 }, () => from("192.0.2.1")));
    const refused = flood.filter(({ code }) => code === "RESOURCE_EXHAUSTED");
    assert.deepEqual(refused.map(({ retryAfterMs }) => retryAfterMs > 0), [true]);
    assert.equal((await from("192.0.2.2")).code, "INVALID_ARGUMENT");
  });
}
