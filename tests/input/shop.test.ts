import { toBinary } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { operationsOf } from "../../src/mediator/declare/module.ts";
import { JPEG } from "../modules/images.ts";
import {
  addProduct,
  ADMIN,
  Catalog,
  Identity,
  Orders,
  PASSWORD,
  PRODUCTION,
  Reports,
  Wallets,
} from "../modules/shop.ts";
import { valueOf } from "../support/apps.ts";
import { arbitraryMessage } from "../support/arbitrary-messages.ts";
import { envelope, pathOf, serveApp } from "../support/clients.ts";
import { postgresUrl } from "../support/servers.ts";
import { arbitraryRequest, cursorOf, edgeRequests } from "./requests.ts";

/** For a longer search: `FUZZ_SEED=7 FUZZ_RUNS=500 deno test -A --no-check tests/input/shop.test.ts`. */
const RUNS = { seed: Number(Deno.env.get("FUZZ_SEED") ?? 1), numRuns: Number(Deno.env.get("FUZZ_RUNS") ?? 10) };
const ANSWERS = [
  ...["OK", "INVALID_ARGUMENT", "NOT_FOUND", "ALREADY_EXISTS", "FAILED_PRECONDITION", "RESOURCE_EXHAUSTED"],
  ...["UNAUTHENTICATED", "PERMISSION_DENIED", "NOT_IN_GRAPHQL"],
];
const methods = shop.modules.flatMap((module) => operationsOf(module).map(({ method }) => method));
/** The best answer that this test's caller, a client without a session, can get. */
const BEST = new Map([
  ...["getUser", "checkSession", "checkApiKey", "listEndedSessions"].map((
    name,
  ) => [Identity[name], "PERMISSION_DENIED"]),
  [Identity.logout, "FAILED_PRECONDITION"],
]);

Deno.test("the shop answers any request without a fault of its own", async (t) => {
  await using app = await serveApp(shop, { database: postgresUrl ? "postgres" : "pglite", env: PRODUCTION });
  const account = { email: "ann@example.com", password: PASSWORD, name: "Ann" };
  const as = { id: valueOf(await app.call(Identity.register, account)).user.id, roles: ADMIN.roles };
  const authorization = `Bearer ${await app.issueToken(as)}`;
  const call = (method, request) => app.call(method, request, { caller: as });
  // An order that cannot be paid for is rejected, and then cannot be cancelled.
  valueOf(await call(Wallets.creditWallet, { userId: as.id, amountCents: 1_000_000n }));

  const post = async (method, format, bytes) => {
    const streams = method.methodKind === "server_streaming";
    const response = await fetch(app.http + pathOf(method), {
      method: "POST",
      headers: { authorization, "content-type": `application/${streams ? "connect+" : ""}${format}` },
      body: streams ? envelope(bytes) : bytes,
    });
    let error;
    if (streams) {
      const { value: first } = await response.body.values().next();
      if (first[0] === 2) error = JSON.parse(new TextDecoder().decode(first.slice(5))).error;
    } else if (response.ok) await response.bytes();
    else error = await response.json();
    return { code: error?.code.toUpperCase() ?? "OK", message: error?.message };
  };
  /** Sends the JSON as it is, which a generated client would refuse to. */
  const connect = (method, request) => post(method, "json", new TextEncoder().encode(JSON.stringify(request)));
  const graphql = (method, request) => app.clients.GraphQL(method, request, { as });

  /** Made anew for each method, since an earlier one may have deleted or cancelled them. */
  async function fittingValues(method) {
    const products = [(await addProduct(app)).id, (await addProduct(app, { cents: 2n ** 63n - 1n })).id];
    const { order } = valueOf(await call(Orders.placeOrder, { lines: [{ productId: products[0], quantity: 1 }] }));
    const amounts = ["1", "250"];
    const { refreshToken } = method === Identity.refresh ? valueOf(await call(Identity.login, account)) : {};
    const { apiKey } = method === Identity.revokeApiKey
      ? valueOf(await call(Identity.createApiKey, { name: "CI" }))
      : {};
    return {
      id: { OrderService: [order.id], IdentityService: [apiKey?.id ?? as.id] }[method.parent.name] ?? products,
      ...{ ids: products, productId: products, userId: [as.id], quantity: [1, 2], stock: [0, 5] },
      ...{
        image: [JPEG.toBase64()],
        priceCents: amounts,
        amountMinor: amounts,
        amountCents: amounts,
        currency: ["", "usd"],
      },
      ...{ name: ["Saw"], description: ["", "Two\nlines"], search: ["", "saw"], updateMask: [undefined, "name"] },
      ...{ refreshToken: [refreshToken], cookie: [false, true], session: ["a"], stamp: ["a"], hash: ["a"] },
      since: ["2000-01-01T00:00:00Z"],
      email: [method === Identity.register ? "bo@example.com" : account.email],
      ...{ password: [PASSWORD], from: ["2000-01-01"], to: ["2999-12-31"], pageSize: [0, 1], pageToken: ["", "last"] },
      ...{ includeTotal: [false, true], productIds: products, first: [0, 1] },
    };
  }

  // Before the generated requests use up the limit on registrations.
  await t.step("a bad value is INVALID_ARGUMENT, over Connect and GraphQL", async (t) => {
    const [cheap, dear] = (await fittingValues(Orders.placeOrder)).productId;
    const product = (fields) => [Catalog.createProduct, { name: "Saw", price: { amountMinor: "1" }, ...fields }];
    const lines = (...ids) => [Orders.placeOrder, { lines: ids.map((productId) => ({ productId, quantity: 1 })) }];
    const rows = {
      "a NUL in a name": product({ name: "a\0b" }),
      "a NUL in a description": product({ description: "a\0b" }),
      "a NUL in a search": [Catalog.listProducts, { search: "a\0b" }],
      "a NUL in an address": [Identity.login, { ...account, email: "a\0@example.com" }],
      "a lone surrogate in a name": product({ name: "a\ud800" }),
      "a lone surrogate in a search": [Catalog.listProducts, { search: "\udc00" }],
      "a lone surrogate in a password": [Identity.register, { ...account, password: `${PASSWORD}\ud800` }],
      "a malformed id": [Catalog.getProduct, { id: "prod_1" }],
      "an id of another type": [Orders.getOrder, { id: cheap }],
      "a price beyond 64 bits": product({ price: { amountMinor: String(2n ** 63n) } }),
      "a total beyond 64 bits": lines(cheap, dear),
      "a balance that would overflow": [Wallets.creditWallet, { userId: as.id, amountCents: String(2n ** 63n - 1n) }],
      "a day that no month has": [Reports.listSales, { from: "2030-02-31" }],
      "a malformed cursor": [Catalog.listProducts, { pageToken: "*" }],
      "a NUL in a cursor": [Catalog.listProducts, { pageToken: cursorOf("Product", { id: "\0" }) }],
      "a NUL in a backward token": [Catalog.listProducts, { pageToken: `last..${cursorOf("Product", { id: "\0" })}` }],
      "a lone surrogate in a cursor": [Orders.listOrders, { pageToken: cursorOf("Order", { id: "\ud800" }) }],
    };
    for (const [name, [method, request]] of Object.entries(rows)) {
      await t.step(name, async () => {
        assert.equal((await connect(method, request)).code, "INVALID_ARGUMENT");
        assert.equal((await graphql(method, withPaging(request))).code, "INVALID_ARGUMENT");
      });
    }
  });

  for (const method of methods) {
    await t.step(pathOf(method), async () => {
      const seen = new Set();
      const check = (protocol, { code, message }) => {
        assert.ok(ANSWERS.includes(code), `${protocol}: ${code} (${message})`);
        seen.add(code);
      };
      const fitting = await fittingValues(method);
      const examples = edgeRequests(method.input, fitting).map((request) => [request]);
      await fc.assert(
        fc.asyncProperty(arbitraryRequest(method.input, fitting), async (request) => {
          check("Connect", await connect(method, request));
          check("GraphQL", await graphql(method, withPaging(request)));
        }),
        { ...RUNS, examples, numRuns: examples.length + (method.input.fields.length > 0 ? RUNS.numRuns : 0) },
      );
      await fc.assert(
        fc.asyncProperty(arbitraryMessage(method.input), async (message) => {
          check("Connect binary", await post(method, "proto", toBinary(method.input, message)));
        }),
        { ...RUNS, numRuns: Math.ceil(RUNS.numRuns / 3) },
      );
      assert.ok(seen.has(BEST.get(method) ?? "OK"), `only ${[...seen]}`);
    });
  }

  await t.step("nothing was logged as the server's fault, by a handler or by a consumer", () => {
    assert.deepEqual(app.logs.filter(({ level }) => level === "error"), []);
  });
});

/** GraphQL has other names for the two fields of paging. */
function withPaging({ pageSize, pageToken, ...request }) {
  return JSON.parse(JSON.stringify({ ...request, first: pageSize, after: pageToken }));
}
