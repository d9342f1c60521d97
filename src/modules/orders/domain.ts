import { fail, idType, invalid, ok, type Result } from "@tenon/core";

export const OrderId = idType("ord");
export const ProductId = idType("prod");

export const STATUSES = ["PENDING", "CONFIRMED", "REJECTED", "CANCELLED"] as const;
export const REJECTIONS = ["OUT_OF_STOCK", "INSUFFICIENT_FUNDS", "TIMED_OUT"] as const;

export type Rejection = typeof REJECTIONS[number];

/** A product's name and price as they were when it was ordered. */
export interface Line {
  readonly productId: string;
  readonly productName: string;
  readonly quantity: number;
  readonly unitPriceCents: bigint;
}

export interface Order {
  readonly id: string;
  readonly customerId: string;
  readonly status: typeof STATUSES[number];
  readonly lines: readonly Line[];
  readonly totalCents: bigint;
  readonly placedAt: Date;
  readonly rejectionReason?: Rejection | null;
}

interface Wish {
  readonly customerId: string;
  readonly lines: readonly Pick<Line, "productId" | "quantity">[];
  readonly at: Date;
}

interface Offer {
  readonly id: string;
  readonly name: string;
  readonly price?: { readonly amountMinor: bigint };
}

const MAX_TOTAL_CENTS = 2n ** 63n - 1n;

/** An order holds only products that are on sale, at the catalog's prices, and its total fits in 64 bits. */
export function priceOrder(wish: Wish, offers: readonly Offer[]): Result<Order> {
  const lines: Line[] = [];
  const unknown = [];
  for (const [index, { productId, quantity }] of wish.lines.entries()) {
    const offer = offers.find(({ id }) => id === productId);
    if (offer?.price) {
      lines.push({ productId, quantity, productName: offer.name, unitPriceCents: offer.price.amountMinor });
    } else unknown.push({ path: `lines[${index}].productId`, code: "NOT_FOUND", message: "names no product on sale" });
  }
  if (unknown.length > 0) {
    return fail("NOT_FOUND", "PRODUCT_NOT_FOUND", "A product is not on sale", { fields: unknown });
  }

  const totalCents = lines.reduce((sum, line) => sum + line.unitPriceCents * BigInt(line.quantity), 0n);
  if (totalCents > MAX_TOTAL_CENTS) {
    return invalid([{ path: "lines", code: "TOTAL_TOO_LARGE", message: "add up to more than an order can cost" }]);
  }
  return ok({
    id: OrderId.create(),
    customerId: wish.customerId,
    status: "PENDING",
    lines,
    totalCents,
    placedAt: wish.at,
  });
}

/** A rejected or cancelled order never changes again. */
export function isOver({ status }: Order): boolean {
  return status === "REJECTED" || status === "CANCELLED";
}

export function cancel(order: Order): Result<Order> {
  if (!isOver(order)) return ok({ ...order, status: "CANCELLED" });
  return fail("FAILED_PRECONDITION", "ORDER_NOT_CANCELLABLE", `The order is ${order.status.toLowerCase()} already`);
}
