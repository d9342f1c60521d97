// The work of the shop and of Tenon's stand-in, written once by hand. Each peer adds only its transport.
import { create, toBinary } from "@bufbuild/protobuf";
import { base64Encode } from "@bufbuild/protobuf/wire";
import { typeidUnboxed } from "typeid-js";
import * as v from "valibot";
import { OrderPlacedSchema } from "../gen/bench/orders/v1/orders_pb.ts";
import { can, operation, Refusal } from "./operation.ts";
import { wakeRelay } from "./relay.ts";
import { type Order, PRODUCTS, PRODUCTS_BY_ID, type ShopOrder } from "./samples.ts";
import { insertOrderWithEvent, selectShopOrder } from "./sql.ts";

function idSchema(prefix: string): v.GenericSchema<string> {
  return v.pipe(v.string(), v.trim(), v.toLowerCase(), v.regex(new RegExp(`^${prefix}_[0-7][0-9a-hjkmnp-tv-z]{25}$`)));
}

function found<T>(value: T | undefined): T {
  if (value === undefined) throw new Refusal("NOT_FOUND");
  return value;
}

const ProductId = idSchema("prod");
const Line = v.object({ productId: ProductId, quantity: v.pipe(v.number(), v.minValue(1), v.maxValue(1000)) });

export const getProduct = operation("catalog.GetProduct", {
  permission: "catalog:read",
  input: v.object({ id: ProductId }),
  handle: ({ id }) => found(PRODUCTS_BY_ID.get(id)),
});

export const listProducts = operation("catalog.ListProducts", {
  permission: "catalog:read",
  input: v.object({ limit: v.pipe(v.number(), v.minValue(1), v.maxValue(100)) }),
  handle: ({ limit }) => PRODUCTS.slice(0, limit),
});

/** As in the shop, an order does not exist to anyone but its owner and those who manage orders. */
export const getOrder = operation("orders.GetOrder", {
  input: v.object({ id: idSchema("ord") }),
  async handle({ id }, caller): Promise<ShopOrder> {
    const order = found((await selectShopOrder(id))[0]);
    if (order.customerId !== caller.id && !can(caller, "orders:manage")) throw new Refusal("NOT_FOUND");
    return { ...order, placedAt: order.placedAt.toISOString() };
  },
});

export const placeOrder = operation("orders.PlaceOrder", {
  permission: "orders:place",
  input: v.object({ lines: v.pipe(v.array(Line), v.minLength(1), v.maxLength(50)) }),
  async handle({ lines }, caller, requestId): Promise<Order> {
    const order = { id: typeidUnboxed("ord"), customerId: caller.id, status: "PENDING", lines };
    const event = create(OrderPlacedSchema, { orderId: order.id, customerId: caller.id, lines });
    const stored = await insertOrderWithEvent(order, {
      id: typeidUnboxed("evt"),
      type: OrderPlacedSchema.typeName,
      key: order.id,
      tenant: "default",
      requestId,
      emittedAt: new Date().toISOString(),
      payload: base64Encode(toBinary(OrderPlacedSchema, event)),
    });
    wakeRelay();
    return stored;
  },
});
