import { defineModule, join, type Module } from "@tenon/core";
import { ProductSchema } from "../../gen/shop/catalog/v2/catalog_pb.ts";
import { ReportingService } from "../../gen/shop/reporting/v1/reporting_pb.ts";
import { batchGetSales } from "./batch-get-sales.ts";
import { listSales } from "./list-sales.ts";
import { tally } from "./tally.ts";

export const reporting: Module = defineModule({
  name: "reporting",
  migrations: new URL("./migrations", import.meta.url),
  handlers: [listSales, batchGetSales, tally],
  grants: { admin: ["reports:read"] },
  graphql: {
    joins: [
      join(ProductSchema, "sales", {
        via: ReportingService.method.batchGetSales,
        key: "id",
        match: "productId",
        many: true,
        description: "The days on which it was sold, newest first. For administrators.",
      }),
    ],
  },
});
