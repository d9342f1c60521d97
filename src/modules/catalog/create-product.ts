import { command, ok, permission } from "@tenon/core";
import { CatalogService } from "../../gen/shop/catalog/v2/catalog_pb.ts";
import { NewProduct, newProduct, withPrice } from "./domain.ts";
import { products } from "./tables.ts";

export const createProduct = command(CatalogService.method.createProduct, {
  access: permission("catalog:write"),
  input: NewProduct,
  graphql: true,
  http: { post: "/v2/products", status: 201 },
  async handle(request, { db }) {
    const [product] = await db.insert(products).values(newProduct(request)).returning();
    return ok({ product: withPrice(product) });
  },
});
