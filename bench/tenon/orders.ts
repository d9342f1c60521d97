import { command, defineModule, fail, idType, join, type Module, ok, permission, query } from "@tenon/core";
import * as v from "valibot";
import { CatalogService } from "../gen/bench/catalog/v1/catalog_pb.ts";
import { OrderLineSchema, OrderPlacedSchema, OrderService } from "../gen/bench/orders/v1/orders_pb.ts";
import { insertOrder, selectOrder } from "./sql.ts";

const OrderId = idType("ord");
const ProductId = idType("prod");
const Line = v.object({ productId: ProductId.schema, quantity: v.pipe(v.number(), v.minValue(1), v.maxValue(1000)) });

const getOrder = query(OrderService.method.getOrder, {
  access: permission("orders:read"),
  input: v.object({ id: OrderId.schema }),
  graphql: { name: "order", result: "order" },
  async handle({ id }, { db }) {
    const [order] = await selectOrder(db, { id });
    return order ? ok({ order }) : fail("NOT_FOUND", "ORDER_NOT_FOUND", "No such order");
  },
});

const placeOrder = command(OrderService.method.placeOrder, {
  access: permission("orders:place"),
  input: v.object({ lines: v.pipe(v.array(Line), v.minLength(1), v.maxLength(50)) }),
  graphql: true,
  async handle(request, { caller, db, emit }) {
    const lines = request.lines.map(({ productId, quantity }) => ({ productId, quantity }));
    const order = { id: OrderId.create(), customerId: caller.id, status: "PENDING", lines };
    await insertOrder(db, order);
    emit(OrderPlacedSchema, { orderId: order.id, customerId: caller.id, lines });
    return ok({ order });
  },
});

export const orders: Module = defineModule({
  name: "orders",
  dependsOn: ["catalog"],
  migrations: new URL("./migrations/orders", import.meta.url),
  handlers: [getOrder, placeOrder],
  emits: [OrderPlacedSchema],
  grants: { customer: ["orders:read", "orders:place"] },
  graphql: {
    joins: [join(OrderLineSchema, "product", { via: CatalogService.method.batchGetProducts, key: "productId" })],
  },
});
