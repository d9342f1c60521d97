// Another system, which tells the shop's reporting of its own sales in CloudEvents.
import { OrderCancelledSchema, OrderConfirmedSchema } from "../../src/gen/shop/orders/v1/events_pb.ts";
import { readMessage } from "../../src/messaging/cloud-events/read.ts";
import { databaseTransport } from "../../src/messaging/transports/transport.ts";

/** An application with `transport` hears it. The shop's own events take `inner`. */
export function otherSystem(inner = databaseTransport) {
  let receive;
  const send = ({ typeName: type }, id, tenant, data) => {
    const event = { specversion: "1.0", source: "/tills/7", type, id: `${tenant}-${id}`, tenant, data };
    const body = new TextEncoder().encode(JSON.stringify(event));
    return receive([readMessage({ body, type, contentType: "application/cloudevents+json" }, "amqp")]);
  };
  return {
    transport(options) {
      ({ receive } = options.subscriptions.find(({ consumer }) => consumer === "reporting.tally"));
      return inner(options);
    },
    /** The quantity is also the event's id. */
    sell: (tenant, productId, quantity) =>
      send(OrderConfirmedSchema, quantity, tenant, {
        orderId: `till-${quantity}`,
        lines: [{ productId, quantity, unitPriceCents: "100" }],
        placedAt: "2026-12-01T12:00:00Z",
      }),
    garble: (tenant) => send(OrderCancelledSchema, "garbled", tenant, { lines: "none" }),
  };
}
