import { authenticated, ok, query } from "@tenon/core";
import { and, eq, inArray } from "drizzle-orm";
import * as v from "valibot";
import { OrderService } from "../../gen/shop/orders/v1/orders_pb.ts";
import { OrderId } from "./domain.ts";
import { toMessage } from "./order-message.ts";
import { orders } from "./tables.ts";

export const batchGetOrders = query(OrderService.method.batchGetOrders, {
  access: authenticated,
  input: v.object({ ids: v.pipe(v.array(OrderId.schema), v.maxLength(1000)) }),
  async handle({ ids }, { caller, can, db }) {
    const readable = can("orders:manage") ? undefined : eq(orders.customerId, caller.id);
    const found = await db.select().from(orders).where(and(inArray(orders.id, ids), readable)).orderBy(orders.id);
    return ok({ orders: found.map(toMessage) });
  },
});
