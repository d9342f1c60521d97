import { anyone, ok, query } from "@tenon/core";
import assert from "node:assert/strict";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { moduleOf } from "../mediator/fixtures.ts";
import { startApp, valueOf } from "../support/apps.ts";
import { createProduct, importProducts } from "./validation.ts";

Deno.test("the manual's rules normalize, compare fields and look names up", async () => {
  const list = query(CatalogService.method.listProducts, {
    access: anyone,
    handle: ({ search }) => ok({ products: search === "Saw" ? [{}] : [] }),
  });
  await using app = await startApp({ modules: [moduleOf("catalog", [createProduct, importProducts, list])] });
  const { failure } = await app.call(importProducts.method, { products: [{ name: " " }, { name: "Saw", stock: 1 }] });
  assert.deepEqual(failure.fields, [
    { path: "products[0].name", code: "MIN_LENGTH", message: "must not be empty" },
    { path: "products[1].price", code: "UNPRICED", message: "is needed once there is stock" },
  ]);
  assert.equal((await app.call(createProduct.method, { name: " Saw" })).failure.fields[0].code, "TAKEN");
  const { product } = valueOf(await app.call(createProduct.method, { name: "Awl ", price: { currency: "usd" } }));
  assert.deepEqual([product.name, product.price.currency], ["Awl", "USD"]);
});
