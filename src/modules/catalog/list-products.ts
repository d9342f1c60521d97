import { anyone, ok, query, textLine } from "@tenon/core";
import * as v from "valibot";
import { CatalogService } from "../../gen/shop/catalog/v2/catalog_pb.ts";
import { withPrice } from "./domain.ts";
import { searchProducts } from "./search.ts";

export const listProducts = query(CatalogService.method.listProducts, {
  access: anyone,
  input: v.object({ search: textLine({ min: 0, max: 200 }) }),
  paging: { by: ["id"] },
  graphql: { name: "products" },
  http: { get: "/v2/products" },
  mcp: true,
  async handle({ search }, { db, page }) {
    const found = await searchProducts(db, search, page);
    return ok({ products: found.map(withPrice) });
  },
});
