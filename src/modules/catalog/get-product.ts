import { anyone, fail, ok, query } from "@tenon/core";
import { and, eq } from "drizzle-orm";
import * as v from "valibot";
import { CatalogService } from "../../gen/shop/catalog/v2/catalog_pb.ts";
import { ProductId, withPrice } from "./domain.ts";
import { onSale, products } from "./tables.ts";

export const getProduct = query(CatalogService.method.getProduct, {
  access: anyone,
  input: v.object({ id: ProductId.schema }),
  cache: { ttl: "30s", shared: true, tags: ({ id }) => [id] },
  graphql: { name: "product", result: "product" },
  http: { get: "/v2/products/{id}" },
  async handle({ id }, { db }) {
    const [product] = await db.select().from(products).where(and(eq(products.id, id), onSale));
    return product ? ok({ product: withPrice(product) }) : fail("NOT_FOUND", "PRODUCT_NOT_FOUND", "No such product");
  },
});
