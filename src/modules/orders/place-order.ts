import { Clock, command, ok, permission } from "@tenon/core";
import * as v from "valibot";
import { CatalogService } from "../../gen/shop/catalog/v2/catalog_pb.ts";
import { OrderPlacedSchema } from "../../gen/shop/orders/v1/events_pb.ts";
import { OrderService } from "../../gen/shop/orders/v1/orders_pb.ts";
import { priceOrder, ProductId } from "./domain.ts";
import { toMessage } from "./order-message.ts";
import { orders } from "./tables.ts";

const Line = v.object({ productId: ProductId.schema, quantity: v.pipe(v.number(), v.minValue(1), v.maxValue(1000)) });

export const placeOrder = command(OrderService.method.placeOrder, {
  access: permission("orders:place"),
  input: v.object({ lines: v.pipe(v.array(Line), v.minLength(1), v.maxLength(50)) }),
  graphql: true,
  http: { post: "/v1/orders", status: 201 },
  mcp: true,
  async handle({ lines }, { caller, call, db, emit, use }) {
    const found = await call(CatalogService.method.batchGetProducts, { ids: lines.map((line) => line.productId) });
    if (!found.ok) return found;
    const order = priceOrder({ customerId: caller.id, lines, at: use(Clock).now() }, found.value.products);
    if (!order.ok) return order;
    await db.insert(orders).values(order.value);
    emit(OrderPlacedSchema, { ...order.value, orderId: order.value.id, items: lines });
    return ok({ order: toMessage(order.value) });
  },
});
