import { coded, idType, ok, permission, query } from "@tenon/core";
import { and, eq, gte, lte, ne, sql } from "drizzle-orm";
import * as v from "valibot";
import { ReportingService } from "../../gen/shop/reporting/v1/reporting_pb.ts";
import { toMessage } from "./sales-message.ts";
import { sales } from "./tables.ts";

/** `Date` reads the 31st of February as a day in March, so a real day is one that comes back unchanged. */
function isDay(text: string): boolean {
  return /^\d{4}-\d\d-\d\d$/.test(text) && new Date(text).toJSON()?.startsWith(text) === true;
}

const Day = v.optional(v.pipe(v.string(), v.trim(), v.check(isDay, coded("DATE", "must be a day such as 2030-01-31"))));

export const listSales = query(ReportingService.method.listSales, {
  access: permission("reports:read"),
  input: v.object({ productId: v.optional(idType("prod").schema), from: Day, to: Day }),
  paging: { by: ["day", "productId"] },
  graphql: { name: "sales" },
  async handle({ productId, from, to }, { db, page: { after, limit } }) {
    const found = await db.select().from(sales)
      .where(and(
        ne(sales.quantity, 0n),
        productId && eq(sales.productId, productId),
        from ? gte(sales.day, from) : undefined,
        to ? lte(sales.day, to) : undefined,
        after && sql`(${sales.day}, ${sales.productId}) > (${after.day}, ${after.productId})`,
      ))
      .orderBy(sales.day, sales.productId)
      .limit(limit);
    return ok({ sales: found.map(toMessage) });
  },
});
