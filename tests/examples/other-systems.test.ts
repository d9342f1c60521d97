import { testApp } from "@tenon/core/testing";
import assert from "node:assert/strict";
import { OrderPlacedSchema } from "../../src/gen/shop/orders/v1/events_pb.ts";
import { beta } from "../support/probe.ts";
import { marketplace } from "./other-systems.ts";

Deno.test("the manual's consumer takes another system's type, and not its message's own name", async () => {
  await using app = await testApp(beta({ tables: true, handlers: [marketplace] }));
  const placed = { orderId: "A-17", totalCents: 1800n };
  await app.emit(OrderPlacedSchema, placed, { type: "com.acme.order.placed" });
  // An order that is filed twice breaks the table's key, which shows who has got the event.
  await app.emit(OrderPlacedSchema, placed);
  await assert.rejects(app.emit(OrderPlacedSchema, placed, { type: "com.acme.order.placed" }), /marketplace gave up/);
});
