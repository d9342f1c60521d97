import { type CommandContext, notification, on } from "@tenon/core";
import { and, eq } from "drizzle-orm";
import type { Order } from "./domain.ts";
import { orders } from "./tables.ts";

export const StatusChanged = notification<Order>("StatusChanged");

export const tellWatchers = on(StatusChanged, (order, { announce }) => announce(order.id));

/** Ends the wait of an order. Gives nothing if it was not pending any more. */
export async function decideOrder(
  id: string,
  decision: Pick<Order, "status" | "rejectionReason">,
  { db, publish }: CommandContext,
): Promise<Order | undefined> {
  const [order] = await db.update(orders).set(decision).where(and(eq(orders.id, id), eq(orders.status, "PENDING")))
    .returning();
  if (order) await publish(StatusChanged, order);
  return order;
}
