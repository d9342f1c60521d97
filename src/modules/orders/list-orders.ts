import { authenticated, ok, query } from "@tenon/core";
import { and, desc, eq, lt } from "drizzle-orm";
import { OrderService } from "../../gen/shop/orders/v1/orders_pb.ts";
import { toMessage } from "./order-message.ts";
import { orders } from "./tables.ts";

export const listOrders = query(OrderService.method.listOrders, {
  access: authenticated,
  paging: { by: ["id"] },
  graphql: { name: "orders" },
  http: { get: "/v1/orders" },
  async handle(_request, { caller, db, page }) {
    const found = await db.select().from(orders)
      .where(and(eq(orders.customerId, caller.id), page.after && lt(orders.id, page.after.id)))
      .orderBy(desc(orders.id))
      .limit(page.limit);
    return ok({ orders: found.map(toMessage) });
  },
});
