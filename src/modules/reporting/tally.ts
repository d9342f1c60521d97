import { timestampDate } from "@bufbuild/protobuf/wkt";
import { consumer, type Database, onEvent } from "@tenon/core";
import { sql } from "drizzle-orm";
import { OrderCancelledSchema, type OrderConfirmed, OrderConfirmedSchema } from "../../gen/shop/orders/v1/events_pb.ts";
import { sales } from "./tables.ts";

// One event at a time, so that reports take at most one of the connections that checkout needs.
export const tally = consumer("tally", [
  onEvent(OrderConfirmedSchema, (order, { db }) => count(db, order, 1n)),
  onEvent(OrderCancelledSchema, (order, { db }) => order.wasConfirmed ? count(db, order, -1n) : undefined),
], { concurrency: 1 });

async function count(db: Database, order: Pick<OrderConfirmed, "lines" | "placedAt">, sign: bigint): Promise<void> {
  const day = timestampDate(order.placedAt!).toISOString().slice(0, 10);
  // In one order on every instance, so that two of them cannot each hold a row that the other waits for.
  for (const line of order.lines.toSorted((a, b) => a.productId.localeCompare(b.productId, "en"))) {
    const quantity = sign * BigInt(line.quantity);
    const revenueCents = quantity * line.unitPriceCents;
    await db.insert(sales).values({ day, productId: line.productId, quantity, revenueCents }).onConflictDoUpdate({
      target: [sales.tenant, sales.day, sales.productId],
      set: {
        quantity: sql`${sales.quantity} + ${quantity}`,
        revenueCents: sql`${sales.revenueCents} + ${revenueCents}`,
      },
    });
  }
}
