import { authenticated, ok, query } from "@tenon/core";
import * as v from "valibot";
import { OrderService } from "../../gen/shop/orders/v1/orders_pb.ts";
import { OrderId } from "./domain.ts";
import { toMessage } from "./order-message.ts";
import { ownOrder } from "./order-resource.ts";

export const getOrder = query(OrderService.method.getOrder, {
  access: authenticated,
  input: v.object({ id: OrderId.schema }),
  resource: ownOrder,
  graphql: { name: "order", result: "order" },
  http: { get: "/v1/orders/{id}" },
  mcp: true,
  handle: (_request, { resource: order }) => ok({ order: toMessage(order) }),
});
