import { testApp } from "@tenon/core/testing";
import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";

Deno.test("the shop sells under the second mapping", async () => {
  await using app = await testApp({ ...shop, graphql: { ...shop.graphql, mapping: 2 } });
  const ask = async (client, query) => {
    const { data, errors } = await client.graphql(query, { version: 2 });
    assert.equal(errors, undefined);
    return Object.values(data)[0];
  };
  const admin = app.as({ id: "root", roles: ["admin"] });
  const { errors } = await admin.graphql("mutation { createProduct(input: {}) { __typename } }", { version: 2 });
  assert.match(errors[0].message, /required field "name"/);

  const { product } = await ask(
    admin,
    'mutation { createProduct(input: { name: "Saw", stock: 5, price: { amountMinor: 900 } }) { product { id } } }',
  );
  await ask(admin, `mutation { updateProduct(input: { id: "${product.id}", stock: 7 }) { __typename } }`);
  const { user } = await ask(
    app,
    'mutation { register(input: { email: "bo@example.com", password: "correct horse", name: "Bo" }) { user { id } } }',
  );
  await ask(admin, `mutation { creditWallet(input: { userId: "${user.id}", amountCents: 2000 }) { __typename } }`);
  const bo = app.as({ id: user.id, roles: ["customer"] });
  const { order } = await ask(
    bo,
    `mutation { placeOrder(input: { lines: [{ productId: "${product.id}", quantity: 2 }] }) { order { id } } }`,
  );
  await app.settle();
  assert.deepEqual(await ask(bo, `{ order(id: "${order.id}") { status lines { product { stock } } } }`), {
    status: "CONFIRMED",
    lines: [{ product: { stock: 5 } }],
  });
});
