import { resource } from "@tenon/core";
import { eq } from "drizzle-orm";
import { orders } from "./tables.ts";

/** The order that a request names, for its owner and for administrators. To everyone else it does not exist. */
export const ownOrder = resource({
  name: "order",
  async load({ id }: { id: string }, { db, lock }) {
    const [order] = await lock(db.select().from(orders).where(eq(orders.id, id)));
    return order;
  },
  allow: (order, { caller, can }) => order.customerId === caller?.id || can("orders:manage"),
  hide: true,
});
