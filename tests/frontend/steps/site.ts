import { behavior, Clock, fail, provide } from "@tenon/core";
import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import { shop } from "../../../src/main.ts";
import { addCustomer, addProduct, ADMIN, Orders, PRODUCTION, Reports } from "../../modules/shop.ts";
import { listening } from "../../split/topologies.ts";
import { until, valueOf } from "../../support/apps.ts";
import { postgresUrl } from "../../support/servers.ts";

const PAGE = '<!doctype html><link rel="icon" href="data:,"><main></main><script type="module" src="main.js"></script>';

export const OUTAGE = fail("UNAVAILABLE", "CATALOG_DOWN", "The catalog is down");

function servePage(script) {
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    ({ url }) =>
      new Response(url.endsWith(".js") ? script : PAGE, {
        headers: { "content-type": url.endsWith(".js") ? "text/javascript" : "text/html" },
      }),
  );
  return Object.assign(server, { origin: `http://127.0.0.1:${server.addr.port}` });
}

/**
 * The shop, and the frontend in a page of another origin. The shop has the products A to E at 100 to 500 cents. `ann`,
 * an administrator, bought one of each two days ago, and `bo` nothing. Yesterday, 2 of C and 3 of D were sold.
 */
export async function openSite(page, path) {
  await using cleanup = new AsyncDisposableStack();
  const script = await Deno.readFile(`${path}/dist/main.js`);
  const [listed, unlisted] = [servePage(script), servePage(script)].map((server) => cleanup.use(server));
  const [calls, requests, warnings] = [[], [], []];
  let held;
  let daysAgo = 2;
  const observe = behavior({
    name: "observe",
    when: ({ method }) => method?.localName.startsWith("batchGet"),
    async handle(_request, { operation }, next) {
      calls.push(operation.method.localName);
      return await held?.promise ?? next();
    },
  });
  const app = cleanup.use(
    await listening({ ...shop, behaviors: [observe] }, {
      database: postgresUrl ? "postgres" : "pglite",
      env: { ...PRODUCTION, TENON_CORS_ORIGINS: listed.origin },
      provide: [provide(Clock, { now: () => new Date(Date.now() - daysAgo * 86_400_000) })],
    }),
  );
  const signIn = async (caller) => ({ ...caller, token: await app.issueToken(caller) });
  const ann = await signIn({ ...await addCustomer(app, 100_000n), roles: ADMIN.roles });
  const bo = await signIn(await addCustomer(app, 100_000n));
  const cy = await signIn(await addCustomer(app, 100_000n));

  const call = async (method, request, { id, roles } = ann) =>
    valueOf(await app.call(method, request, { caller: { id, roles } }));
  const place = async (caller, ...bought) => {
    const lines = bought.map(({ id }, index) => ({ productId: id, quantity: index + 1 }));
    return (await call(Orders.placeOrder, { lines }, caller)).order;
  };
  const confirmed = ({ id }) => until(async () => (await call(Orders.getOrder, { id })).order.status === 2);
  const [products, orders] = [[], []];
  for (const [index, name] of [..."ABCDE"].entries()) {
    products.push(await addProduct(app, { name, cents: BigInt(100 * (index + 1)) }));
    orders.push(await place(ann, products[index]));
  }
  await Promise.all(orders.map(confirmed));
  daysAgo = 1;
  await confirmed(await place(cy, products[0], products[2], products[3]));
  daysAgo = 0;
  await until(async () => (await call(Reports.listSales, {})).sales.length === 8);

  // While Playwright intercepts requests, it answers each preflight itself.
  await page.unrouteAll();
  page.on("request", (request) => request.url().startsWith(app.http) && requests.push(request));
  page.on("pageerror", (error) => warnings.push(error.message));
  page.on("console", (message) => {
    const ofLibrary = ["warning", "error"].includes(message.type()) && message.location().url.endsWith("main.js");
    if (ofLibrary) warnings.push(message.text());
  });
  await page.goto(listed.origin);
  const owned = cleanup.move();
  return {
    page,
    api: app.http,
    unlisted: unlisted.origin,
    ann,
    bo,
    products,
    orders,
    /** The batch queries, the page's requests and the libraries' warnings of this step. */
    calls,
    requests,
    warnings,
    call,
    /** A confirmed order of a third customer, for one of the first product given, two of the second, and so on. */
    async newOrder(...bought) {
      const order = await place(cy, ...bought);
      await confirmed(order);
      calls.length = 0;
      return { id: order.id, token: cy.token };
    },
    /** Makes batch queries wait until the function that it gives is called. They fail with what that is given. */
    hold: () => (held = Promise.withResolvers()).resolve,
    async reset() {
      held?.resolve();
      held = undefined;
      if (!page.url().startsWith(listed.origin)) await page.goto(listed.origin);
      calls.length = requests.length = warnings.length = 0;
    },
    async [Symbol.asyncDispose]() {
      held?.resolve();
      await page.goto("about:blank");
      await owned.disposeAsync();
    },
  };
}

/** Waits until `read` gives `expected`, and otherwise fails with the difference. */
export async function eventually(read, expected) {
  let last;
  await until(async () => isDeepStrictEqual(last = await read(), expected)).catch((error) => {
    assert.deepEqual(last, expected);
    throw error;
  });
}
