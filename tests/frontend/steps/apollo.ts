// A function given to `evaluate` runs in the page, where `apollo` is what src/main.tsx exports.
import assert from "node:assert/strict";
import { Catalog, Orders } from "../../modules/shop.ts";
import { eventually, OUTAGE } from "./site.ts";

/** Gives the page a new `client`, and an empty list `seen`. */
const connect = ({ page, api }, { token }, handler = "GraphQL17Alpha9Handler") =>
  page.evaluate(([api, token, handler]) => {
    Object.assign(globalThis, { client: apollo.createApollo(api, token, new apollo[handler]()), seen: [] });
  }, [api, token, handler]);

const ask = ({ page }, name, variables) =>
  page.evaluate(async ([name, variables]) => {
    return (await client.query({ query: apollo[`${name}Document`], variables })).data;
  }, [name, variables]);

/** Watches a query as `watched`, and gives a function that reads the last result that the page would show. */
async function watch({ page }, name, variables) {
  await page.evaluate(([name, variables]) => {
    const seen = globalThis.seen = [];
    globalThis.watched = client.watchQuery({ query: apollo[`${name}Document`], variables, errorPolicy: "all" });
    watched.subscribe(({ data, dataState, error }) =>
      seen.push({ ...data, dataState, reason: error && (error.errors?.[0].extensions.reason ?? error.message) })
    );
  }, [name, variables]);
  return () => page.evaluate(() => seen.at(-1));
}

async function pageThrough(site, list, direction, expected, count = undefined) {
  await connect(site, site.ann);
  const forward = direction === "loadNext";
  const shown = await watch(site, list[0].toUpperCase() + list.slice(1), forward ? { first: 2 } : { last: 2 });
  const read = async () => {
    const { edges, totalCount, pageInfo } = (await shown())?.[list] ?? {};
    return [edges?.map(({ node }) => node.id), totalCount, pageInfo?.hasPreviousPage, pageInfo?.hasNextPage];
  };
  const ids = expected.map(({ id }) => id);
  for (const size of [2, 4, 5]) {
    const more = size < 5;
    await eventually(read, forward ? [ids.slice(0, size), count, false, more] : [ids.slice(-size), count, more, false]);
    if (!more) break;
    await site.page.evaluate(([direction, list]) => apollo[direction](watched, seen.at(-1)[list]), [direction, list]);
  }
}

const defers = (handler) => async (site) => {
  const order = await site.newOrder(...site.products.slice(0, 2));
  for (const [failure, names] of [[undefined, ["A", "B"]], [OUTAGE, [null, null]]]) {
    await connect(site, order, handler);
    const release = site.hold();
    const shown = await watch(site, "OrderLines", { id: order.id });
    const read = async () => {
      const { dataState, order, reason } = await shown() ?? {};
      return [dataState, order?.lines.map(({ quantity, product }) => [quantity, product && product.name]), reason];
    };
    await eventually(read, ["streaming", [[1, undefined], [2, undefined]], undefined]);
    release(failure);
    await eventually(read, ["complete", [[1, names[0]], [2, names[1]]], failure && "CATALOG_DOWN"]);
    assert.deepEqual(site.calls.splice(0), ["batchGetProducts"]);
  }
};

export const apolloSteps = {
  async "reads Int64 and DateTime as their types say"(site) {
    await connect(site, site.ann);
    const [{ id, placedAt }] = site.orders;
    assert.deepEqual(await site.page.evaluate((id) => apollo.receipt(client, id), id), {
      cents: 100n,
      placedAt: new Date(Number(placedAt.seconds) * 1000 + Math.floor(placedAt.nanos / 1e6)),
    });
  },

  async "gets the first of each product's sales from one call"(site) {
    for (const [days, expected] of [[1, ["2", "3", "1"]], [5, ["2,1", "3,1", "1"]]]) {
      await connect(site, site.ann);
      const { edges } = (await ask(site, "Sales", { days })).products;
      assert.deepEqual(edges.map(({ node }) => node.sales.map(({ quantity }) => quantity).join()), expected);
      assert.deepEqual(site.calls.splice(0), ["batchGetSales"]);
    }
  },

  async "refetches a product and an order by node(id:), and not another user's order"(site) {
    const [[{ id }], [order]] = [site.products, site.orders];
    await connect(site, site.ann);
    await site.call(Catalog.updateProduct, { id, stock: 77, updateMask: { paths: ["stock"] } });
    assert.deepEqual((await ask(site, "Node", { id })).node, { __typename: "Product", id, name: "A", stock: 77 });
    assert.equal((await ask(site, "Node", { id: order.id })).node.totalCents, "100");
    await connect(site, site.bo);
    assert.equal((await ask(site, "Node", { id: order.id })).node, null);
  },

  async "pages products and orders in both directions, and counts the products"(site) {
    for (const direction of ["loadNext", "loadPrevious"]) {
      await pageThrough(site, "products", direction, site.products, 5);
      await pageThrough(site, "orders", direction, site.orders.toReversed());
    }
  },

  async "sends a batch in one request, and each operation gets its own result"(site) {
    await connect(site, site.bo);
    const results = await site.page.evaluate((id) =>
      Promise.all([
        client.query({ query: apollo.WalletDocument }).then(({ data }) => data.wallet.balanceCents),
        client.query({ query: apollo.OrderDocument, variables: { id } }).catch(({ errors }) => errors[0].path),
        client.query({ query: apollo.ProductsDocument }).then(({ data }) => data.products.edges.length),
      ]), site.orders[0].id);
    assert.deepEqual(results, ["100000", ["order"], 5]);
    assert.deepEqual(site.requests.map((request) => request.postDataJSON().length), [3]);
  },

  "shows an order before its deferred products, with GraphQL17Alpha9Handler": defers("GraphQL17Alpha9Handler"),
  "shows an order before its deferred products, with Defer20220824Handler": defers("Defer20220824Handler"),

  async "follows an order over HttpLink until it ends"(site) {
    const { id, token } = await site.newOrder(site.products[0]);
    await connect(site, { token });
    await site.page.evaluate((id) => {
      apollo.follow(client, id, (status) => seen.push(status), () => seen.push("end"));
    }, id);
    const told = () => site.page.evaluate(() => seen);
    await eventually(told, ["CONFIRMED"]);
    await site.call(Orders.cancelOrder, { id });
    await eventually(told, ["CONFIRMED", "CANCELLED", "end"]);
    assert.match((await site.requests[0].response()).headers()["content-type"], /^multipart\/mixed/);
  },

  async "is told why it may not follow another user's order"(site) {
    await connect(site, site.bo);
    const code = await site.page.evaluate(
      (id) =>
        new Promise((resolve) =>
          client.subscribe({ query: apollo.OrderChangedDocument, variables: { id } })
            .subscribe(({ error }) => resolve(error?.errors?.[0].extensions.code ?? String(error)))
        ),
      site.orders[0].id,
    );
    assert.equal(code, "NOT_FOUND");
  },

  async "updates the cached wallet from a credit's answer"(site) {
    await connect(site, site.ann);
    const shown = await watch(site, "Wallet");
    const balance = async () => (await shown())?.wallet?.balanceCents;
    const credit = (cents) => site.page.evaluate((args) => apollo.credit(client, ...args), [site.ann.id, cents]);
    await eventually(balance, "98500");
    await credit(2n ** 53n + 1n);
    await eventually(balance, String(2n ** 53n + 98_501n));
    assert.equal(site.requests.length, 2);
    const { reason, fields } = await credit(0n);
    assert.deepEqual([reason, fields.map(({ path }) => path)], ["VALIDATION_FAILED", ["amountCents"]]);
  },
};
