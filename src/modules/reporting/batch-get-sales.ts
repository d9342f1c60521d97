import { idType, ok, permission, query } from "@tenon/core";
import { and, desc, getTableColumns, inArray, lte, ne, sql } from "drizzle-orm";
import * as v from "valibot";
import { ReportingService } from "../../gen/shop/reporting/v1/reporting_pb.ts";
import { toMessage } from "./sales-message.ts";
import { sales } from "./tables.ts";

export const batchGetSales = query(ReportingService.method.batchGetSales, {
  access: permission("reports:read"),
  input: v.object({
    productIds: v.pipe(v.array(idType("prod").schema), v.maxLength(100)),
    first: v.pipe(v.number(), v.minValue(0), v.maxValue(100)),
  }),
  async handle({ productIds, first }, { db }) {
    const place = sql<number>`row_number() over (partition by ${sales.productId} order by ${desc(sales.day)})`;
    const ranked = db.select({ ...getTableColumns(sales), place: place.as("place") }).from(sales)
      .where(and(inArray(sales.productId, productIds), ne(sales.quantity, 0n)))
      .as("ranked");
    const found = await db.select().from(ranked).where(lte(ranked.place, first || 20))
      .orderBy(ranked.productId, ranked.place);
    return ok({ sales: found.map(toMessage) });
  },
});
