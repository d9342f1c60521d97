import assert from "node:assert/strict";
import { Catalog, Orders, Wallets } from "../../modules/shop.ts";
import { eventually, OUTAGE } from "./site.ts";

const render = ({ page, api }, { token }, screen, props = {}) =>
  page.evaluate((args) => relay.render(...args), [api, token, screen, props]);

const shows = ({ page }, expected) => eventually(() => page.locator("h1, p, button").allTextContents(), expected);
const click = ({ page }, text) => page.getByText(text).dispatchEvent("click");

async function pageThrough(site, screen, title, rows) {
  await render(site, site.ann, screen, { first: 2 });
  for (const size of [2, 4]) {
    await shows(site, [title, ...rows.slice(0, size), "Next"]);
    await click(site, "Next");
  }
  await shows(site, [title, ...rows]);
  await render(site, site.ann, screen, { last: 2 });
  for (const size of [2, 4]) {
    await shows(site, [title, "Previous", ...rows.slice(-size)]);
    await click(site, "Previous");
  }
  await shows(site, [title, ...rows]);
}

const setStock = (site, { id }, stock) =>
  site.call(Catalog.updateProduct, { id, stock, updateMask: { paths: ["stock"] } });

export const relaySteps = {
  async "shows the first of each product's sales from one call, to an administrator only"(site) {
    await render(site, site.ann, "Sales", { days: 1 });
    await shows(site, ["C: 2", "D: 3", "E: 1"]);
    await render(site, site.ann, "Sales", { days: 5 });
    await shows(site, ["C: 2,1", "D: 3,1", "E: 1"]);
    assert.deepEqual(site.calls, ["batchGetSales", "batchGetSales"]);
    await render(site, site.bo, "Sales", { days: 5 });
    await shows(site, ["C: secret", "D: secret", "E: secret"]);
  },

  async "pages products and orders in both directions, and counts the products"(site) {
    for (const product of site.products) await setStock(site, product, 50);
    await pageThrough(site, "Catalog", "5 products", [..."ABCDE"].map((name) => `${name}: 50`));
    await pageThrough(site, "Orders", "Orders", [500, 400, 300, 200, 100].map((cents) => `${cents} CONFIRMED`));
  },

  async "refetches a product"(site) {
    await setStock(site, site.products[0], 40);
    await render(site, site.bo, "Catalog", { first: 1 });
    await shows(site, ["5 products", "A: 40", "Next"]);
    await setStock(site, site.products[0], 30);
    await click(site, "A: 40");
    await shows(site, ["5 products", "A: 30", "Next"]);
    assert.match(site.requests.at(-1).postDataJSON().query, /node\(id: \$id\)/);
  },

  async "refetches an order, and not another user's"(site) {
    const { id } = site.orders[4];
    await render(site, site.ann, "Orders", { first: 1 });
    await shows(site, ["Orders", "500 CONFIRMED", "Next"]);
    await site.call(Orders.cancelOrder, { id });
    await click(site, "500 CONFIRMED");
    await shows(site, ["Orders", "500 CANCELLED", "Next"]);
    const refetch = ({ token }) => site.page.evaluate((args) => relay.refetchOrder(...args), [site.api, token, id]);
    assert.ok((await refetch(site.ann)).node);
    assert.deepEqual(await refetch(site.bo), { node: null });
  },

  async "shows an order before its deferred products, and follows it"(site) {
    const order = await site.newOrder(...site.products.slice(0, 2));
    const release = site.hold();
    await render(site, order, "Order", { id: order.id });
    await shows(site, ["CONFIRMED", "1 of ...", "2 of ..."]);
    release();
    await shows(site, ["CONFIRMED", "1 of A", "2 of Bs"]);
    assert.deepEqual(site.calls, ["batchGetProducts"]);
    await site.call(Orders.cancelOrder, { id: order.id });
    await shows(site, ["CANCELLED", "1 of A", "2 of Bs"]);
  },

  async "keeps an order whose deferred products fail"(site) {
    const order = await site.newOrder(site.products[0]);
    site.hold()(OUTAGE);
    await render(site, order, "Order", { id: order.id });
    await shows(site, ["CONFIRMED", "1 of a product"]);
  },

  async "updates the stored wallet from a credit's answer, and keeps it apart from its user"(site) {
    const { balanceCents } = (await site.call(Wallets.getWallet, {})).wallet;
    await render(site, site.ann, "Wallet");
    await shows(site, [`Bo has ${balanceCents}`]);
    await click(site, "Bo has");
    await shows(site, [`Bo has ${balanceCents + 500n}`]);
    assert.equal(site.requests.length, 2);
  },
};
