import { command, type Init, ok, permission } from "@tenon/core";
import * as v from "valibot";
import { CatalogService, type ImportResult, ImportStatus } from "../../gen/shop/catalog/v2/catalog_pb.ts";
import { NewProduct, newProduct } from "./domain.ts";
import { products } from "./tables.ts";

export const importProducts = command(CatalogService.method.importProducts, {
  access: permission("catalog:write"),
  input: v.object({ products: v.pipe(v.array(NewProduct), v.minLength(1), v.maxLength(1000)) }),
  timeout: "2m",
  graphql: true,
  http: { post: "/v2/products:import" },
  onCancel: (request, imported: readonly Init<ImportResult>[]) =>
    ok({ results: request.products.map((_, index) => imported[index] ?? { status: ImportStatus.CANCELLED }) }),
  async handle(request, { step }) {
    const results = [];
    for (const product of request.products.map(newProduct)) {
      const result = await step(async ({ db }) => {
        await db.insert(products).values(product);
        return { status: ImportStatus.IMPORTED, productId: product.id };
      });
      results.push(result);
    }
    return ok({ results });
  },
});
