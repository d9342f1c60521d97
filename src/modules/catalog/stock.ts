import { consumer, type Database, onEvent } from "@tenon/core";
import { eq, inArray, sql } from "drizzle-orm";
import { StockRefusedSchema, StockReservedSchema } from "../../gen/shop/catalog/v2/events_pb.ts";
import { RestockRequestedSchema, StockRequestedSchema } from "../../gen/shop/orders/v1/events_pb.ts";
import { quantitiesOf, shortProducts } from "./domain.ts";
import { products, reservations } from "./tables.ts";

const MAX_INT32 = 2 ** 31 - 1;

const reserve = onEvent(StockRequestedSchema, async ({ orderId, items }, { db, emit, invalidate }) => {
  const quantities = quantitiesOf(items);
  const productIds = shortProducts(quantities, await lockProducts(db, quantities));
  if (productIds.length > 0) return emit(StockRefusedSchema, { orderId, productIds });
  // A row is there already if the order was given up while this event lay among the dead letters.
  const [reserved] = await db.insert(reservations).values({ orderId, quantities }).onConflictDoNothing().returning();
  if (!reserved) return;
  await changeStock(db, quantities, -1);
  invalidate(...Object.keys(quantities));
  emit(StockReservedSchema, { orderId });
});

const restock = onEvent(RestockRequestedSchema, async ({ orderId }, { db, invalidate }) => {
  const [held] = await db.select().from(reservations).where(eq(reservations.orderId, orderId)).for("update");
  if (!held) return void await db.insert(reservations).values({ orderId, quantities: {}, released: true });
  if (held.released) return;
  await db.update(reservations).set({ released: true }).where(eq(reservations.orderId, orderId));
  await lockProducts(db, held.quantities);
  await changeStock(db, held.quantities, 1);
  invalidate(...Object.keys(held.quantities));
});

export const stock = consumer("stock", [reserve, restock]);

/** Always in the order of their ids, so that two orders cannot each hold what the other waits for. */
function lockProducts(db: Database, quantities: Record<string, number>): Promise<typeof products.$inferSelect[]> {
  const ids = Object.keys(quantities);
  return db.select().from(products).where(inArray(products.id, ids)).orderBy(products.id).for("update");
}

async function changeStock(db: Database, quantities: Record<string, number>, sign: 1 | -1): Promise<void> {
  for (const [id, quantity] of Object.entries(quantities)) {
    // A release cannot be refused, and the product may have been restocked since, so the count stops at its limit.
    const stock = sql`least(${products.stock}::bigint + ${sign * quantity}, ${MAX_INT32})`;
    await db.update(products).set({ stock }).where(eq(products.id, id));
  }
}
