import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { refusalOf, send } from "../support/rest.ts";
import { startApp } from "../support/apps.ts";
import { testWith } from "../support/servers.ts";
import { addCustomer, addProduct, ADMIN, NO_PRODUCT, PRODUCTION } from "./shop.ts";

testWith(["DATABASE_URL"], "the shop sells over REST", async (t) => {
  await using app = await startApp(shop, { database: "postgres", env: PRODUCTION });
  const { http } = await app.listen();
  const as = async (claims) => {
    const authorization = `Bearer ${await app.issueToken(claims)}`;
    return (line, body, headers) => send(http, line, body, { authorization, ...headers });
  };
  const customer = await addCustomer(app, 1n);
  const [admin, bo] = [await as(ADMIN), await as(customer)];
  const json = async (response, status = 200) => {
    response = await response;
    const body = await response.json();
    assert.equal(response.status, status, JSON.stringify(body));
    return body;
  };
  const saw = { name: "Saw", description: "Fine", priceCents: 250, stock: 9 };
  const { product: { id } } = await json(admin("POST /v1/products", saw), 201);

  await t.step("the catalog has both versions, and pages", async () => {
    const old = await send(http, `GET /v1/products/${id}`);
    assert.equal((await json(old)).product.priceCents, "250");
    assert.ok(old.headers.has("deprecation") && old.headers.has("sunset"));
    assert.equal((await json(send(http, `GET /v2/products/${id}`))).product.price.amountMinor, "250");
    assert.equal(await refusalOf(send(http, `GET /v1/products/${NO_PRODUCT}`)), "404 PRODUCT_NOT_FOUND");
    const other = await addProduct(app);
    const first = await json(send(http, "GET /v2/products?page_size=1"));
    const second = await json(send(http, `GET /v2/products?pageSize=1&pageToken=${first.nextPageToken}`));
    assert.deepEqual([first.products[0].id, second.products[0].id, second.nextPageToken], [id, other.id, ""]);
    assert.deepEqual(await json(send(http, "GET /v2/products?pageSize=1&pageToken=last")), second);
    assert.deepEqual(
      await json(send(http, `GET /v2/products?pageSize=1&pageToken=${second.previousPageToken}`)),
      first,
    );
    assert.equal((await json(send(http, `GET /v1/products:batchGet?ids=${id}&ids=${other.id}`))).products.length, 2);
    assert.deepEqual(await json(admin(`DELETE /v2/products/${other.id}`)), { id: other.id });
  });

  await t.step("a PATCH changes what it names, and null clears", async () => {
    const { product } = await json(admin(`PATCH /v1/products/${id}`, { description: null, price_cents: 300 }));
    assert.deepEqual([product.name, product.description, product.priceCents, product.stock], [
      "Saw",
      undefined,
      "300",
      9,
    ]);
    assert.equal(await refusalOf(admin(`PATCH /v1/products/${id}`, { price_cents: null })), "400 price_cents REQUIRED");
    assert.equal((await json(admin(`PATCH /v2/products/${id}`, {}))).product.name, "Saw");
  });

  await t.step("a customer orders once, watches the order, and cancels it", async () => {
    await json(admin(`POST /v1/wallets/${customer.id}:credit`, { amountCents: "999" }));
    const place = () => bo("POST /v1/orders", { lines: [{ productId: id, quantity: 2 }] }, { "idempotency-key": "k" });
    const { order } = await json(place(), 201);
    assert.equal((await json(place(), 201)).order.id, order.id);
    let seen = "";
    for await (const text of (await bo(`GET /v1/orders/${order.id}:watch`)).body.pipeThrough(new TextDecoderStream())) {
      seen += text;
      if (!text.includes("ORDER_STATUS_CONFIRMED")) continue;
      assert.equal((await json(bo("GET /v1/wallet"))).wallet.balanceCents, "400");
      await json(bo(`POST /v1/orders/${order.id}:cancel`));
    }
    assert.match(seen, /CONFIRMED[^]*CANCELLED/);
    assert.equal((await json(bo("GET /v1/orders"))).orders.length, 1);
    assert.equal(await refusalOf(send(http, `GET /v1/orders/${order.id}`)), "401 TOKEN_MISSING");
  });
});
