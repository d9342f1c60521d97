import { Clock, command, fail, ok, permission } from "@tenon/core";
import { and, eq } from "drizzle-orm";
import * as v from "valibot";
import { CatalogService } from "../../gen/shop/catalog/v2/catalog_pb.ts";
import { ProductId } from "./domain.ts";
import { onSale, products } from "./tables.ts";

export const deleteProduct = command(CatalogService.method.deleteProduct, {
  access: permission("catalog:write"),
  input: v.object({ id: ProductId.schema }),
  graphql: true,
  http: { delete: "/v2/products/{id}" },
  async handle({ id }, { db, use, invalidate }) {
    const [deleted] = await db.update(products)
      .set({ deletedAt: use(Clock).now() })
      .where(and(eq(products.id, id), onSale))
      .returning({ id: products.id });
    if (!deleted) return fail("NOT_FOUND", "PRODUCT_NOT_FOUND", "No such product");
    invalidate(id);
    return ok({ id });
  },
});
