import { anyone, ok, query } from "@tenon/core";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";

export const search = query(CatalogService.method.listProducts, {
  access: anyone,
  rateLimit: [
    { limit: 5, per: "1m", by: "caller" },
    { limit: 1000, per: "1h", by: "address" },
  ],
  handle: () => ok({ products: [] }),
});

export const report = query(CatalogService.method.getProduct, {
  access: anyone,
  concurrency: { limit: 2, queue: 20 },
  handle: () => ok({}),
});
