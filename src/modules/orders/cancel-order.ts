import { authenticated, command, ok } from "@tenon/core";
import { eq } from "drizzle-orm";
import * as v from "valibot";
import {
  OrderCancelledSchema,
  RefundRequestedSchema,
  RestockRequestedSchema,
} from "../../gen/shop/orders/v1/events_pb.ts";
import { OrderService } from "../../gen/shop/orders/v1/orders_pb.ts";
import { cancel, OrderId } from "./domain.ts";
import { toMessage } from "./order-message.ts";
import { ownOrder } from "./order-resource.ts";
import { StatusChanged } from "./order-status.ts";
import { orders } from "./tables.ts";

export const cancelOrder = command(OrderService.method.cancelOrder, {
  access: authenticated,
  input: v.object({ id: OrderId.schema }),
  resource: ownOrder,
  graphql: true,
  http: { post: "/v1/orders/{id}:cancel" },
  async handle({ id: orderId }, { resource: order, db, emit, publish }) {
    const cancelled = cancel(order);
    if (!cancelled.ok) return cancelled;
    await db.update(orders).set({ status: cancelled.value.status }).where(eq(orders.id, orderId));
    await publish(StatusChanged, cancelled.value);
    const wasConfirmed = order.status === "CONFIRMED";
    emit(OrderCancelledSchema, { ...order, orderId, wasConfirmed });
    // A pending order's checkout is still running, and undoes what it has done by itself.
    if (wasConfirmed) {
      emit(RefundRequestedSchema, { orderId, customerId: order.customerId });
      emit(RestockRequestedSchema, { orderId });
    }
    return ok({ order: toMessage(cancelled.value) });
  },
});
