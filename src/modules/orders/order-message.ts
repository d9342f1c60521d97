import type { Init } from "@tenon/core";
import { type Order as OrderMessage, OrderStatus, RejectionReason } from "../../gen/shop/orders/v1/orders_pb.ts";
import type { Order } from "./domain.ts";

export function toMessage(order: Order): Init<OrderMessage> {
  return {
    ...order,
    status: OrderStatus[order.status],
    rejectionReason: order.rejectionReason && RejectionReason[order.rejectionReason],
  };
}
