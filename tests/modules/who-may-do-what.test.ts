import { decodeJwt } from "jose";
import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { routeName } from "../../src/mediator/declare/http-route.ts";
import { operationsOf } from "../../src/mediator/declare/module.ts";
import { SessionId } from "../../src/modules/identity/domain.ts";
import { PROTOCOLS, remotes, split } from "../split/topologies.ts";
import { until, valueOf } from "../support/apps.ts";
import { serveApp } from "../support/clients.ts";
import { mcpClients } from "../support/mcp-client.ts";
import { postgresUrl, testWith } from "../support/servers.ts";
import { bearer, createKey, signIn, signUp } from "./credentials.ts";
import { JPEG, png } from "./images.ts";
import { addProduct, ADMIN, Catalog, Orders, PASSWORD, PRODUCTION, Reports, Wallets } from "./shop.ts";
import { signed, WEBHOOK_SECRET } from "./webhooks.ts";

const OK = "OK";
const SIGN_IN = "UNAUTHENTICATED";
const DENIED = "PERMISSION_DENIED";
const HIDDEN = "NOT_FOUND";
const inPerson = (outcome) => ({ token: outcome, cookie: outcome, key: DENIED });

const ADMIN_EMAIL = "admin@example.com";
const env = {
  ...PRODUCTION,
  TENON_TENANTS: "acme",
  ADMIN_EMAIL,
  ADMIN_PASSWORD: PASSWORD,
  PAYMENTS_WEBHOOK_SECRET: WEBHOOK_SECRET,
};

const priced = (version) => ({
  name: "Saw",
  stock: 1,
  ...version === 1 ? { priceCents: 1 } : { price: { amountMinor: 1 } },
});

/**
 * One row for each operation, which holds for all of its versions: the outcome for an anonymous caller, for a customer
 * and for another tenant's administrator, and then the request in Protobuf JSON. The product and the order are of the
 * customer's tenant, and the order and the API key are another customer's.
 * An outcome holds for a token, a cookie and an API key, unless it names them.
 * `graphql: false` marks what is not in GraphQL, and `slow` what hashes a password, so that each caller tries only one
 * protocol. No success may show the order, the key or their owner to any of the three, or the product to the other
 * tenant.
 */
const TABLE = {
  "identity.Register": [
    OK,
    OK,
    OK,
    () => ({ email: `${crypto.randomUUID()}@example.com`, password: PASSWORD, name: "N" }),
    { slow: true },
  ],
  "identity.Login": [OK, OK, OK, () => ({ email: ADMIN_EMAIL, password: PASSWORD }), { slow: true }],
  "identity.GetMe": [SIGN_IN, OK, OK, () => ({})],
  "identity.GetUser": [DENIED, DENIED, DENIED, ({ order }) => ({ id: order.customerId }), { graphql: false }],
  "identity.Refresh": [OK, OK, OK, async ({ caller }) => ({ refreshToken: await caller.refreshToken() })],
  "identity.Logout": [SIGN_IN, inPerson(OK), inPerson(OK), () => ({})],
  "identity.CreateApiKey": [SIGN_IN, inPerson(OK), inPerson(OK), () => ({ name: "CI" })],
  "identity.ListApiKeys": [SIGN_IN, OK, OK, () => ({})],
  "identity.RevokeApiKey": [SIGN_IN, inPerson(HIDDEN), inPerson(HIDDEN), ({ apiKey }) => ({ id: apiKey.id })],
  "identity.CheckSession": [DENIED, DENIED, DENIED, ({ order }) => ({ userId: order.customerId }), { graphql: false }],
  "identity.CheckApiKey": [DENIED, DENIED, DENIED, () => ({ hash: "0" }), { graphql: false }],
  "identity.ListEndedSessions": [DENIED, DENIED, DENIED, () => ({}), { graphql: false }],
  "catalog.CreateProduct": [SIGN_IN, DENIED, OK, ({ version }) => priced(version)],
  "catalog.ImportProducts": [SIGN_IN, DENIED, OK, ({ version }) => ({ products: [priced(version)] })],
  "catalog.UpdateProduct": [SIGN_IN, DENIED, HIDDEN, ({ product }) => ({ id: product.id, name: "Mine" })],
  "catalog.DeleteProduct": [SIGN_IN, DENIED, HIDDEN, ({ product }) => ({ id: product.id })],
  "catalog.SetProductImage": [SIGN_IN, DENIED, HIDDEN, ({ product }) => ({ id: product.id, image: JPEG.toBase64() })],
  "catalog.GetProduct": [OK, OK, HIDDEN, ({ product }) => ({ id: product.id })],
  "catalog.BatchGetProducts": [OK, OK, OK, ({ product }) => ({ ids: [product.id] }), { graphql: false }],
  "catalog.ListProducts": [OK, OK, OK, () => ({})],
  "orders.PlaceOrder": [SIGN_IN, OK, HIDDEN, ({ product }) => ({ lines: [{ productId: product.id, quantity: 1 }] })],
  "orders.GetOrder": [SIGN_IN, HIDDEN, HIDDEN, ({ order }) => ({ id: order.id })],
  "orders.BatchGetOrders": [SIGN_IN, OK, OK, ({ order }) => ({ ids: [order.id] }), { graphql: false }],
  "orders.ListOrders": [SIGN_IN, OK, OK, () => ({})],
  "orders.CancelOrder": [SIGN_IN, HIDDEN, HIDDEN, ({ order }) => ({ id: order.id })],
  "orders.WatchOrder": [SIGN_IN, HIDDEN, HIDDEN, ({ order }) => ({ id: order.id })],
  "payments.CreditWallet": [SIGN_IN, DENIED, HIDDEN, ({ order }) => ({ userId: order.customerId, amountCents: 1 })],
  "payments.GetWallet": [SIGN_IN, OK, OK, () => ({})],
  "reporting.ListSales": [SIGN_IN, DENIED, OK, () => ({})],
  "reporting.BatchGetSales": [SIGN_IN, DENIED, OK, ({ product }) => ({ productIds: [product.id] }), { graphql: false }],
};

const payment = ({ order }) => JSON.stringify({ userId: order.customerId, amountCents: 1 });

/** The same for routes, with a list of rows for each. A request is what `fetch` takes, and `{id}` is the product. */
const ROUTES = {
  "GET /products/{id}/image": [[OK, OK, HIDDEN, () => ({})], [OK, OK, HIDDEN, () => ({ method: "HEAD" })]],
  "PUT /products/{id}/image": [[SIGN_IN, DENIED, HIDDEN, () => ({ body: JPEG })]],
  "POST /webhooks/payments": [
    [OK, OK, HIDDEN, (things) => signed(payment(things))],
    // No credential stands in for the signature.
    [SIGN_IN, SIGN_IN, SIGN_IN, (things) => ({ body: payment(things) })],
  ],
};
const BY_STATUS = { 200: OK, 204: OK, 401: SIGN_IN, 403: DENIED, 404: HIDDEN };

const TOOLS = ["catalog.ListProducts 2", "orders.PlaceOrder 1", "orders.GetOrder 1"];

/** What has a REST path, in each of its versions. */
const REST = [
  ...["Create", "Get", "Update", "Delete"].map((verb) => `catalog.${verb}Product`),
  ...["Import", "BatchGet", "List"].map((verb) => `catalog.${verb}Products`),
  ...["PlaceOrder", "GetOrder", "ListOrders", "CancelOrder", "WatchOrder"].map((name) => `orders.${name}`),
  "payments.CreditWallet",
  "payments.GetWallet",
];

const operations = shop.modules.flatMap((module) =>
  operationsOf(module).map(({ method }) => ({ method, row: `${module.name}.${method.name}` }))
);

Deno.test("the table of who may do what has exactly the shop's operations and routes", () => {
  assert.deepEqual(new Set(Object.keys(TABLE)), new Set(operations.map(({ row }) => row)));
  const routes = shop.modules.flatMap(({ handlers }) => handlers.filter(({ kind }) => kind === "route"));
  assert.deepEqual(new Set(Object.keys(ROUTES)), new Set(routes.map(routeName)));
});

Deno.test("each kind of caller is answered as the table says, on every protocol", async (t) => {
  await using app = await serveApp(shop, { database: postgresUrl ? "postgres" : "pglite", env });
  await checkTable(t, app, [...Object.keys(app.clients), "REST"]);
});

for (const [protocol, scheme] of PROTOCOLS) {
  testWith(["DATABASE_URL"], `the table holds with the modules split, over ${protocol}`, async (t) => {
    await using apps = await split(shop, scheme, { database: "postgres", env });
    const gateway = { ...env, TENON_MODULES: "none", ...remotes(apps.addresses, scheme) };
    await using app = await serveApp(shop, { env: gateway, migrate: false });
    await checkTable(t, app, ["GraphQL", protocol === "gRPC" ? protocol : "Connect binary", "REST"]);
  });
}

/** A user as three callers, one for each credential. Each request has a session of its own, which it may end. */
async function callersOf(app, user, who) {
  const session = await signIn(app.http, user);
  const { header } = await createKey(app.http, session.bearer);
  const { sub: id, roles } = decodeJwt(session.token);
  const claims = { id, roles, tenant: user.tenant };
  const { stamp } = decodeJwt(session.refreshToken);
  const issue = (purpose) => app.issueToken(claims, { session: SessionId.create(), purpose, claims: { stamp } });
  return Object.entries({
    token: async () => bearer(await issue()),
    cookie: async () => ({ cookie: `session=${await issue("cookie")}` }),
    key: () => header,
  }).map(([way, headers]) => ({
    who: `${who} with a ${way}`,
    way,
    claims,
    headers,
    refreshToken: () => issue("refresh"),
    /** A call in process has no credential. */
    as: way === "token" && (() => ({ ...claims, session: SessionId.create() })),
  }));
}

async function checkTable(t, app, protocols) {
  const [owner] = await callersOf(app, await signUp(app.http), "the owner");
  const columns = [
    [{ who: "an anonymous caller", headers: () => ({}), as: () => undefined, refreshToken: owner.refreshToken }],
    await callersOf(app, await signUp(app.http), "a customer"),
    await callersOf(app, { email: ADMIN_EMAIL, tenant: "acme" }, "another tenant's administrator"),
  ];
  const callers = columns.flatMap((callers, column) => callers.map((caller) => ({ ...caller, column })));
  const expectedOf = (row, { column, way }) => row[column][way] ?? row[column];

  const product = await addProduct(app);
  valueOf(await app.call(Catalog.setProductImage, { id: product.id, image: png() }, { caller: ADMIN }));
  valueOf(await app.call(Wallets.creditWallet, { userId: owner.claims.id, amountCents: 100n }, { caller: ADMIN }));
  const lines = [{ productId: product.id, quantity: 1 }];
  const { order } = valueOf(await app.call(Orders.placeOrder, { lines }, { caller: owner.claims }));
  const apiKey = await createKey(app.http, await owner.headers());
  await until(async () => valueOf(await app.call(Reports.listSales, {}, { caller: ADMIN })).sales.length > 0);

  const send = async (protocol, caller, method, request) =>
    await (protocol === "REST" ? app.rest : app.clients[protocol])(
      method,
      request,
      protocol === "in process" ? { as: caller.as() } : { headers: await caller.headers() },
    );
  const fetchAs = async (caller, route, init) => {
    const [method, path] = route.split(" ");
    const headers = { ...init.headers, ...await caller.headers() };
    const response = await fetch(app.http + path.replace("{id}", product.id), { method, ...init, headers });
    return { code: BY_STATUS[response.status] ?? response.status, bytes: await response.bytes() };
  };

  await t.step("the owner may watch the order", async () => {
    for (const protocol of protocols) {
      const { value } = await send(protocol, owner, Orders.watchOrder, { id: order.id });
      assert.equal((value.order ?? value).id, order.id, protocol);
    }
  });

  await t.step("the server has no other paths than those of the tables", async () => {
    const { paths } = await (await fetch(`${app.http}/openapi.json`)).json();
    const served = Object.entries(paths).flatMap(([path, methods]) =>
      Object.entries(methods).filter(([verb]) => !(`${verb.toUpperCase()} ${path}` in ROUTES))
        .map(([, { operationId }]) => operationId.replace(/_v\d+$/, ""))
    );
    const expected = operations.filter(({ row }) => REST.includes(row))
      .map(({ method }) => `${method.parent.name}_${method.name}`);
    assert.deepEqual(served.sort(), expected.sort());
  });

  const mcp = mcpClients(app, shop);
  for (const { method, row } of operations) {
    await t.step(`${method.parent.typeName}/${method.name}`, async () => {
      const [request, { graphql = true, slow = false } = {}] = TABLE[row].slice(columns.length);
      const version = Number(/\.v(\d+)\./.exec(method.parent.typeName)[1]);
      const served = protocols.filter((protocol) => protocol !== "REST" || REST.includes(row));
      if (!REST.includes(row)) assert.equal((await app.rest(method)).code, "NOT_IN_REST");
      for (const protocol of served) {
        await Promise.all(callers.map(async (caller, index) => {
          if (
            protocol === "in process" ? !caller.as : slow && protocol !== served.at(-1 - index % served.length)
          ) {
            return;
          }
          const fields = await request({ product, order, apiKey, caller, version });
          const { code, value = {}, message } = await send(protocol, caller, method, fields);
          const expected = protocol === "GraphQL" && !graphql ? "NOT_IN_GRAPHQL" : expectedOf(TABLE[row], caller);
          const who = `${caller.who}, ${protocol}`;
          assert.equal(code, expected, `${who}: ${code} (${message}), but the table says ${expected}`);
          for (const { id } of [order, owner.claims, apiKey, ...caller.claims?.tenant ? [product] : []]) {
            assert.ok(!JSON.stringify(value).includes(id), `${who}: sees ${id}`);
          }
        }));
      }
      const isTool = TOOLS.includes(`${row} ${version}`);
      for (const [protocol, call] of mcp) {
        await Promise.all(callers.map(async (caller) => {
          const fields = isTool && await request({ product, order, apiKey, caller, version });
          const { code } = await call(method, fields, isTool ? { headers: await caller.headers() } : {});
          assert.equal(code, isTool ? expectedOf(TABLE[row], caller) : "NOT_IN_MCP", `${caller.who}, ${protocol}`);
        }));
      }
    });
  }

  for (const [route, rows] of Object.entries(ROUTES)) {
    await t.step(route, async () => {
      for (const row of rows) {
        await Promise.all(callers.map(async (caller) => {
          const { code } = await fetchAs(caller, route, row[columns.length]({ product, order }));
          const expected = expectedOf(row, caller);
          assert.equal(code, expected, `${caller.who}: ${code}, but the table says ${expected}`);
        }));
      }
    });
  }

  await t.step("only the tenant's administrator changes the image, with any credential", async () => {
    const image = async () => (await fetchAs(callers[0], "GET /products/{id}/image", {})).bytes;
    assert.deepEqual(await image(), png());
    for (const [index, admin] of (await callersOf(app, { email: ADMIN_EMAIL }, "its administrator")).entries()) {
      const body = png(index + 2);
      assert.equal((await fetchAs(admin, "PUT /products/{id}/image", { body })).code, OK, admin.who);
      assert.deepEqual(await image(), body);
    }
  });
}
