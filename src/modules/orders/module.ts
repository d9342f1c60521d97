import { defineModule, entity, join, type Module } from "@tenon/core";
import { CatalogService } from "../../gen/shop/catalog/v2/catalog_pb.ts";
import * as events from "../../gen/shop/orders/v1/events_pb.ts";
import { OrderLineSchema, OrderSchema, OrderService } from "../../gen/shop/orders/v1/orders_pb.ts";
import { batchGetOrders } from "./batch-get-orders.ts";
import { cancelOrder } from "./cancel-order.ts";
import { checkout } from "./checkout.ts";
import { getOrder } from "./get-order.ts";
import { listOrders } from "./list-orders.ts";
import { tellWatchers } from "./order-status.ts";
import { placeOrder } from "./place-order.ts";
import { watchOrder } from "./watch-order.ts";

export const orders: Module = defineModule({
  name: "orders",
  dependsOn: ["catalog"],
  migrations: new URL("./migrations", import.meta.url),
  handlers: [placeOrder, cancelOrder, getOrder, batchGetOrders, listOrders, watchOrder, checkout, tellWatchers],
  emits: [
    events.OrderPlacedSchema,
    events.OrderConfirmedSchema,
    events.OrderCancelledSchema,
    events.StockRequestedSchema,
    events.RestockRequestedSchema,
    events.PaymentRequestedSchema,
    events.RefundRequestedSchema,
  ],
  grants: { customer: ["orders:place"], admin: ["orders:manage"] },
  graphql: {
    entities: [entity(OrderSchema, { via: OrderService.method.batchGetOrders })],
    joins: [
      join(OrderLineSchema, "product", {
        via: CatalogService.method.batchGetProducts,
        key: "productId",
        description: "The product as it is now. Null once it is no longer on sale.",
      }),
    ],
  },
});
