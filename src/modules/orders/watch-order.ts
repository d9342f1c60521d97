import { authenticated, ok, stream } from "@tenon/core";
import { eq } from "drizzle-orm";
import * as v from "valibot";
import { OrderService } from "../../gen/shop/orders/v1/orders_pb.ts";
import { isOver, OrderId } from "./domain.ts";
import { toMessage } from "./order-message.ts";
import { ownOrder } from "./order-resource.ts";
import { orders } from "./tables.ts";

export const watchOrder = stream(OrderService.method.watchOrder, {
  access: authenticated,
  input: v.object({ id: OrderId.schema }),
  resource: ownOrder,
  graphql: { name: "orderChanged", result: "order" },
  http: { get: "/v1/orders/{id}:watch" },
  async *handle({ id }, { db, changes }) {
    let told: string | undefined;
    for await (const _ of changes(id)) {
      const [order] = await db.select().from(orders).where(eq(orders.id, id));
      if (order.status !== told) yield ok({ order: toMessage(order) });
      if (isOver(order)) return;
      told = order.status;
    }
  },
});
