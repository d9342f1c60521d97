import { consumer, onEvent } from "@tenon/core";
import { bigint, pgSchema, text } from "drizzle-orm/pg-core";
import { OrderPlacedSchema } from "../../src/gen/shop/orders/v1/events_pb.ts";

const sales = pgSchema("beta").table("rows", {
  orderId: text("text").primaryKey(),
  totalCents: bigint("number", { mode: "bigint" }).notNull(),
});

export const marketplace = consumer("marketplace", [
  onEvent(OrderPlacedSchema, async ({ orderId, totalCents }, { db }) => {
    await db.insert(sales).values({ orderId, totalCents });
  }, { type: "com.acme.order.placed" }),
]);
