import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { addCustomer, addProduct, Orders } from "../modules/shop.ts";
import { startApp, valueOf } from "../support/apps.ts";
import { foreignSubgraph } from "./graph.ts";

export async function shopAsSubgraph(t, router) {
  await using app = await startApp({ ...shop, graphql: { ...shop.graphql, federation: true } }, { database: "pglite" });
  const [product, customer] = [await addProduct(app), await addCustomer(app, 1000n)];
  const lines = [{ productId: product.id, quantity: 1 }];
  const { order } = valueOf(await app.call(Orders.placeOrder, { lines }, { caller: customer }));
  const reviews = foreignSubgraph(
    `type Query { review: Review }
    type Review { product: Product, order: Order }
    type Product @key(fields: "id") { id: ID!, stars: Int }
    type Order @key(fields: "id", resolvable: false) { id: ID! }`,
    { root: { review: { product, order } }, entities: { Product: () => ({ stars: 5 }) } },
  );
  const [token, stranger] = [
    await app.issueToken(customer),
    await app.issueToken({ id: "user_x", roles: ["customer"] }),
  ];

  for (
    const [version, price, expected] of [[1, "priceCents", { priceCents: "100" }], [2, "price { amountMinor }", {
      price: { amountMinor: "100" },
    }]]
  ) {
    await t.step(`version ${version}`, async () => {
      await using graph = await router.serve({ shop: { fetch: app.fetch, path: `/v${version}/graphql` }, reviews });
      const query = `{ review { product { ${price} } order { lines { product { name stars } } } } }`;
      const review = { product: expected, order: { lines: [{ product: { name: "Saw", stars: 5 } }] } };
      for (const ask of [graph.apollo, graph.graphql]) {
        assert.deepEqual(await ask(query, { token }), { data: { review } });
      }
      assert.deepEqual((await graph.graphql(query, { token: stranger })).data.review, { ...review, order: null });

      const { errors } = await graph.graphql("mutation { placeOrder(input: { lines: [] }) { order { id } } }", {
        token,
      });
      const { code, fields, requestId } = errors[0].extensions;
      assert.deepEqual([code, fields[0].path, typeof requestId], ["INVALID_ARGUMENT", "lines", "string"]);
      const refused = await graph.graphql("{ me { id } }", { token: "expired" });
      assert.equal(refused.errors[0].extensions.code, "UNAUTHENTICATED");
    });
  }
}
