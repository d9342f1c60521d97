import { command, defineModule, idType, type Module, ok, permission, tenantColumn } from "@tenon/core";
import { index, jsonb, pgSchema, text, timestamp } from "drizzle-orm/pg-core";
import * as v from "valibot";
import { OrderPlacedSchema, OrderService } from "../gen/bench/orders/v1/orders_pb.ts";

const OrderId = idType("ord");
const ProductId = idType("prod");
const Line = v.object({ productId: ProductId.schema, quantity: v.pipe(v.number(), v.minValue(1), v.maxValue(1000)) });

const table = pgSchema("orders").table("orders", {
  id: text("id").primaryKey(),
  tenant: tenantColumn(),
  customerId: text("customer_id").notNull(),
  status: text("status").notNull(),
  lines: jsonb("lines").$type<v.InferOutput<typeof Line>[]>().notNull(),
  createdAt: timestamp("created_at", { withTimezone: true }).notNull().defaultNow(),
}, (table) => [index("orders_of_customer").on(table.tenant, table.customerId, table.id)]);

const placeOrder = command(OrderService.method.placeOrder, {
  access: permission("orders:place"),
  input: v.object({ lines: v.pipe(v.array(Line), v.minLength(1), v.maxLength(50)) }),
  graphql: true,
  async handle(request, { caller, db, emit }) {
    const lines = request.lines.map(({ productId, quantity }) => ({ productId, quantity }));
    const [order] = await db.insert(table)
      .values({ id: OrderId.create(), customerId: caller.id, status: "PENDING", lines })
      .returning();
    emit(OrderPlacedSchema, { orderId: order.id, customerId: caller.id, lines });
    return ok({ order });
  },
});

export const orders: Module = defineModule({
  name: "orders",
  migrations: new URL("./migrations/orders", import.meta.url),
  handlers: [placeOrder],
  emits: [OrderPlacedSchema],
  grants: { customer: ["orders:place"] },
});
