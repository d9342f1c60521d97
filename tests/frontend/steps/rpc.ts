// A function given to `evaluate` runs in the page, where `rpc` is what src/main.tsx exports.
import assert from "node:assert/strict";
import { Orders } from "../../modules/shop.ts";
import { eventually } from "./site.ts";

const connect = ({ page, api }, { token }, binary) =>
  page.evaluate((args) => void (globalThis.orders = rpc.createOrders(...args)), [api, token, binary]);

const failureOf = ({ page }, method, request) =>
  page.evaluate(([method, request]) => {
    const call = orders[method](request);
    return (call[Symbol.asyncIterator] ? Array.fromAsync(call) : call).then(() => "no failure", rpc.explain);
  }, [method, request]);

const inFormat = (format, binary) => ({
  async [`places an order, follows its stream and reads it by GET, in ${format}`](site) {
    const { page, bo } = site;
    await connect(site, bo, binary);
    const buying = page.evaluate((id) => {
      const seen = globalThis.seen = [];
      return rpc.buy(orders, id, 2, (status) => seen.push(status));
    }, site.products[1].id);
    const last = () => page.evaluate(() => seen.at(-1));
    await eventually(last, "CONFIRMED");
    const { orders: [{ id }] } = await page.evaluate(() => orders.listOrders({}));
    assert.equal(site.requests.at(-1).method(), "GET");
    await site.call(Orders.cancelOrder, { id }, bo);
    assert.deepEqual([(await buying).totalCents, await last()], [400n, "CANCELLED"]);
  },

  async [`reads a failure's reason, fields and request id, in ${format}`](site) {
    await connect(site, site.bo, binary);
    const lines = [{ productId: site.products[0].id, quantity: 0 }];
    const { code, reason, fields, requestId } = await failureOf(site, "placeOrder", { lines });
    assert.deepEqual([code, reason], ["InvalidArgument", "VALIDATION_FAILED"]);
    assert.deepEqual(fields.map(({ field }) => field), ["lines[0].quantity"]);
    assert.ok(requestId);
    await connect(site, { token: "forged" }, binary);
    const refused = await failureOf(site, "watchOrder", { id: site.orders[0].id });
    assert.deepEqual([refused.code, refused.reason], ["Unauthenticated", "TOKEN_INVALID"]);
  },
});

export const rpcSteps = {
  ...inFormat("JSON", false),
  ...inFormat("Protobuf", true),

  async "gets no answer on a page whose origin is not listed"(site) {
    await site.page.goto(site.unlisted);
    await connect(site, site.bo);
    assert.deepEqual(await failureOf(site, "listOrders", {}), {
      code: "Unknown",
      reason: undefined,
      fields: [],
      requestId: null,
    });
  },
};
