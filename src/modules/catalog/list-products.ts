import { anyone, ok, query, textLine } from "@tenon/core";
import * as v from "valibot";
import { CatalogService } from "../../gen/shop/catalog/v2/catalog_pb.ts";
import { withPrice } from "./domain.ts";
import { countProducts, searchProducts } from "./search.ts";

export const listProducts = query(CatalogService.method.listProducts, {
  access: anyone,
  input: v.object({ search: textLine({ min: 0, max: 200 }) }),
  paging: { by: ["id"], backward: true },
  graphql: { name: "products", count: "includeTotal" },
  http: { get: "/v2/products" },
  mcp: true,
  async handle({ search, includeTotal }, { db, page }) {
    const found = await searchProducts(db, search, page);
    const totalCount = includeTotal ? await countProducts(db, search) : undefined;
    return ok({ products: found.map(withPrice), totalCount });
  },
});
