import { authenticated, keyset, ok, query } from "@tenon/core";
import { and, eq } from "drizzle-orm";
import { OrderService } from "../../gen/shop/orders/v1/orders_pb.ts";
import { toMessage } from "./order-message.ts";
import { orders } from "./tables.ts";

export const listOrders = query(OrderService.method.listOrders, {
  access: authenticated,
  paging: { by: ["id"], backward: true },
  graphql: { name: "orders" },
  http: { get: "/v1/orders" },
  async handle(_request, { caller, db, page }) {
    const { where, orderBy } = keyset(page, orders, { id: "desc" });
    const found = await db.select().from(orders)
      .where(and(eq(orders.customerId, caller.id), where))
      .orderBy(...orderBy)
      .limit(page.limit);
    return ok({ orders: found.map(toMessage) });
  },
});
