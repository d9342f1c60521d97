// Direct calls of every operation by every kind of caller are in modules/who-may-do-what.test.ts. These are the detours.
import { authenticated, ok } from "@tenon/core";
import { createClient } from "graphql-ws";
import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { addCustomer, addProduct, ADMIN, Catalog, OldCatalog, Orders, PRODUCTION, Reports } from "../modules/shop.ts";
import { until, valueOf } from "../support/apps.ts";
import { serveApp } from "../support/clients.ts";
import { subscribeOverSse } from "../support/event-stream.ts";
import { Alpha, alpha } from "../support/probe.ts";
import { postgresUrl } from "../support/servers.ts";

Deno.test("no detour leads to another user's or tenant's data", async (t) => {
  await using app = await serveApp(shop, {
    database: postgresUrl ? "postgres" : "pglite",
    env: { ...PRODUCTION, TENON_TENANTS: "acme" },
  });
  const product = await addProduct(app, { name: "Ours" });
  const theirs = await addProduct(app, { name: "Theirs" }, "acme");
  const [ann, bo] = [await addCustomer(app, 10_000n), await addCustomer(app, 10_000n)];
  /** Ids need not differ between tenants, so the tenant alone has to keep this caller out. */
  const twin = { id: ann.id, roles: ADMIN.roles, tenant: "acme" };
  const graphql = async (as, query, options) =>
    await app.graphql(query, { token: await app.issueToken(as), ...options });
  const place = async (as, { id }, headers) =>
    (await app.clients.gRPC(Orders.placeOrder, { lines: [{ productId: id, quantity: 1 }] }, { as, headers })).value
      .order;
  const bos = await place(bo, product);
  const anns = [await place(ann, product), await place(ann, product)];
  const twins = await place(twin, theirs);
  await until(async () => valueOf(await app.call(Reports.listSales, {}, { caller: ADMIN })).sales[0]?.quantity === 3n);

  await t.step("a join is loaded in each request's own tenant, also when requests overlap", async () => {
    const joined = async (as) => {
      const { data } = await graphql(as, "{ orders { nodes { lines { product { name } } } } }");
      return data.orders.nodes.map(({ lines }) => lines[0].product.name).join();
    };
    assert.deepEqual(await Promise.all([ann, twin, ann, twin].map(joined)), [
      "Ours,Ours",
      "Theirs",
      "Ours,Ours",
      "Theirs",
    ]);
  });

  await t.step("another's cursor is a position in the caller's own list", async () => {
    const { data } = await graphql(ann, "{ orders(first: 1) { pageInfo { endCursor } } }");
    const after = async (as) =>
      (await graphql(as, `{ orders(after: "${data.orders.pageInfo.endCursor}") { nodes { id } } }`)).data.orders.nodes;
    assert.deepEqual(await after(ann), [{ id: anns[0].id }]);
    assert.deepEqual(await after(bo), [{ id: bos.id }]);
    assert.deepEqual(await after(twin), []);
  });

  await t.step("a cached product stays in its tenant, in both versions", async () => {
    for (const method of [Catalog.getProduct, OldCatalog.getProduct]) {
      for (const [protocol, call] of app.remoteClients) {
        const get = async (options) => (await call(method, { id: product.id }, options)).code;
        const codes = [await get({ as: ann }), await get({ as: twin }), await get({ headers: { "x-tenant": "acme" } })];
        assert.deepEqual(codes, ["OK", "NOT_FOUND", "NOT_FOUND"], protocol);
      }
    }
  });

  await t.step("a wallet and a report are not those of the same id in another tenant", async () => {
    const { data } = await graphql(twin, "{ wallet { balanceCents } sales { nodes { productId } } }");
    assert.deepEqual(data, { wallet: { balanceCents: "0" }, sales: { nodes: [] } });
  });

  await t.step("a subscription to another's order looks like one to no order", async () => {
    const query = (id) => `subscription { orderChanged(id: "${id}") { id } }`;
    const told = ({ data, errors }) =>
      errors ? `${errors[0].extensions.code} ${errors[0].message}` : data.orderChanged.id;
    const overSse = async (as, id) => {
      const options = { token: await app.issueToken(as) };
      for await (const result of subscribeOverSse(fetch, `${app.http}/graphql`, query(id), options)) {
        return told(result);
      }
    };
    const overSocket = async (as, id, more) => {
      const connectionParams = { authorization: `Bearer ${await app.issueToken(as)}`, ...more };
      const client = createClient({
        url: `${app.http.replace("http", "ws")}/graphql`,
        connectionParams,
        retryAttempts: 0,
      });
      try {
        for await (const result of client.iterate({ query: query(id) })) return told(result);
      } catch (refusal) {
        return Array.isArray(refusal) ? told({ errors: refusal }) : `closed ${refusal.code}`;
      } finally {
        await client.dispose();
      }
    };
    for (const watch of [overSse, overSocket]) {
      assert.equal(await watch(ann, anns[0].id), anns[0].id);
      const absent = await watch(bo, `ord_${"0".repeat(26)}`);
      assert.match(absent, /^NOT_FOUND /);
      for (const [as, { id }] of [[bo, anns[0]], [twin, anns[0]], [ann, twins]]) {
        assert.equal(await watch(as, id), absent);
      }
    }
    assert.equal(await overSocket(twin, anns[0].id, { "x-tenant": "default" }), "closed 4403");
  });

  await t.step("an idempotency key replays an order to its own caller only", async () => {
    const key = { "idempotency-key": "the-same" };
    const first = await place(ann, product, key);
    assert.equal((await place(ann, product, key)).id, first.id);
    assert.equal((await place(bo, product, key)).customerId, bo.id);
    assert.equal((await place(twin, theirs, key)).lines[0].productName, "Theirs");
  });

  await t.step("a stored response is not replayed to a caller who has lost the right, in either version", async () => {
    const requests = [[Catalog, { price: { amountMinor: 1 } }], [OldCatalog, { priceCents: 1 }]];
    const ids = new Set();
    for (const [{ createProduct }, price] of requests) {
      const create = (as) =>
        app.clients.gRPC(createProduct, { name: "Saw", ...price }, { as, headers: { "idempotency-key": "kept" } });
      ids.add((await create(ADMIN)).value.product.id);
      assert.equal((await create({ id: ADMIN.id, roles: ["customer"] })).code, "PERMISSION_DENIED");
    }
    assert.equal(ids.size, 1);
  });
});

Deno.test("a token whose claims no message or table can hold is refused", async () => {
  const handle = (_request, { caller }) => ok({ text: [caller.id, ...caller.roles].join() });
  await using app = await serveApp({ modules: [alpha({ read: { access: authenticated, handle } })] });
  for (const as of [{ id: "a\ud800" }, { id: "a\0" }, { id: "a", roles: ["\udc00"] }]) {
    assert.equal((await app.clients.gRPC(Alpha.read, {}, { as })).reason, "TOKEN_INVALID");
  }
  assert.equal((await app.clients.gRPC(Alpha.read, {}, { as: { id: "oidc|zoë 🪚" } })).value.text, "oidc|zoë 🪚");
});
