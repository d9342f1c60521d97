import { saga, type SagaContext } from "@tenon/core";
import { StockRefusedSchema, StockReservedSchema } from "../../gen/shop/catalog/v2/events_pb.ts";
import {
  OrderCancelledSchema,
  OrderConfirmedSchema,
  OrderPlacedSchema,
  PaymentRequestedSchema,
  RefundRequestedSchema,
  RestockRequestedSchema,
  StockRequestedSchema,
} from "../../gen/shop/orders/v1/events_pb.ts";
import { PaymentDeclinedSchema, PaymentTakenSchema } from "../../gen/shop/payments/v1/events_pb.ts";
import type { Rejection } from "./domain.ts";
import { decideOrder } from "./order-status.ts";
import { type Checkout, checkouts } from "./tables.ts";

/** Stock is set aside, then the wallet is charged. Each request is undone if the order ends any other way than confirmed. */
export const checkout = saga("checkout", checkouts, ({ start, on, onTimeout }) => [
  start(OrderPlacedSchema, {
    state: ({ customerId, totalCents }) => ({ customerId, totalCents: String(totalCents) }),
  }, ({ orderId, items }, { saga, emit }) => {
    saga.timeout("10m");
    emit(StockRequestedSchema, { orderId, items });
    saga.undoWith(RestockRequestedSchema, { orderId });
  }),

  on(StockReservedSchema, ({ orderId }, { saga, emit }) => {
    const { customerId, totalCents } = saga.state;
    emit(PaymentRequestedSchema, { orderId, customerId, amountCents: BigInt(totalCents) });
    saga.undoWith(RefundRequestedSchema, { orderId, customerId });
  }),

  on(PaymentTakenSchema, async ({ orderId }, context) => {
    const order = await decideOrder(orderId, { status: "CONFIRMED" }, context);
    // It was cancelled a moment ago.
    if (!order) return context.saga.compensate();
    context.emit(OrderConfirmedSchema, { ...order, orderId });
    context.saga.complete();
  }),

  on(StockRefusedSchema, (_event, context) => reject("OUT_OF_STOCK", context)),
  on(PaymentDeclinedSchema, (_event, context) => reject("INSUFFICIENT_FUNDS", context)),
  on(OrderCancelledSchema, (_event, { saga }) => saga.compensate()),
  onTimeout((context) => reject("TIMED_OUT", context)),
]);

async function reject(rejectionReason: Rejection, context: SagaContext<Checkout>): Promise<void> {
  await decideOrder(context.saga.id, { status: "REJECTED", rejectionReason }, context);
  context.saga.compensate();
}
