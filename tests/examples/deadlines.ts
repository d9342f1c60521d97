import { anyone, ok, query } from "@tenon/core";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";

export function supplierStock(supplierUrl: string) {
  return query(CatalogService.method.getProduct, {
    access: anyone,
    timeout: "2s",
    async handle({ id }, { signal }) {
      const response = await fetch(`${supplierUrl}/stock/${encodeURIComponent(id)}`, { signal });
      return ok({ product: { id, stock: await response.json() } });
    },
  });
}
