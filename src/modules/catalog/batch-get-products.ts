import { anyone, ok, query } from "@tenon/core";
import { and, inArray } from "drizzle-orm";
import * as v from "valibot";
import { CatalogService } from "../../gen/shop/catalog/v2/catalog_pb.ts";
import { ProductId, withPrice } from "./domain.ts";
import { onSale, products } from "./tables.ts";

// Not cached, since orders are priced from it.
export const batchGetProducts = query(CatalogService.method.batchGetProducts, {
  access: anyone,
  input: v.object({ ids: v.pipe(v.array(ProductId.schema), v.maxLength(1000)) }),
  http: { get: "/v2/products:batchGet" },
  async handle({ ids }, { db }) {
    const found = await db.select().from(products).where(and(inArray(products.id, ids), onSale)).orderBy(products.id);
    return ok({ products: found.map(withPrice) });
  },
});
