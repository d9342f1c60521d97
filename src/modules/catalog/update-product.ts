import { command, ok, permission, readPatch } from "@tenon/core";
import { eq } from "drizzle-orm";
import * as v from "valibot";
import { CatalogService } from "../../gen/shop/catalog/v2/catalog_pb.ts";
import { Description, Name, Price, ProductId, searchTextOf, Stock, withPrice } from "./domain.ts";
import { productOnSale } from "./product-resource.ts";
import { products } from "./tables.ts";

export const updateProduct = command(CatalogService.method.updateProduct, {
  access: permission("catalog:write"),
  input: v.object({
    id: ProductId.schema,
    name: v.optional(Name),
    description: v.optional(Description),
    price: v.optional(Price),
    stock: v.optional(Stock),
  }),
  resource: productOnSale,
  graphql: true,
  http: { patch: "/v2/products/{id}" },
  async handle(request, { resource: before, db, invalidate }) {
    const patch = readPatch(request, request.updateMask, {
      required: ["name", "price", "stock"],
      nullable: ["description"],
    });
    if (!patch.ok) return patch;
    const { price, ...changes } = patch.value;
    const [product] = await db.update(products)
      .set({ ...changes, priceCents: price?.amountMinor, searchText: searchTextOf({ ...before, ...changes }) })
      .where(eq(products.id, before.id))
      .returning();
    invalidate(product.id);
    return ok({ product: withPrice(product) });
  },
});
