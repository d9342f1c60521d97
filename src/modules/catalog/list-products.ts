import { anyone, ok, query, textLine } from "@tenon/core";
import { and, gt, sql } from "drizzle-orm";
import * as v from "valibot";
import { CatalogService } from "../../gen/shop/catalog/v2/catalog_pb.ts";
import { searchWords, withPrice } from "./domain.ts";
import { onSale, products } from "./tables.ts";

export const listProducts = query(CatalogService.method.listProducts, {
  access: anyone,
  input: v.object({ search: textLine({ min: 0, max: 200 }) }),
  paging: { by: ["id"] },
  graphql: { name: "products" },
  async handle({ search }, { db, page }) {
    const matches = searchWords(search).map((word) => sql`strpos(${products.searchText}, ${word}) > 0`);
    const found = await db.select().from(products)
      .where(and(onSale, page.after && gt(products.id, page.after.id), ...matches))
      .orderBy(products.id)
      .limit(page.limit);
    return ok({ products: found.map(withPrice) });
  },
});
