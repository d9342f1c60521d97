// The data that every contender serves. It imports nothing, so Tenon's contender and the harness read it too.

export interface Product {
  readonly id: string;
  readonly name: string;
  readonly description: string;
  readonly priceCents: number;
  readonly stock: number;
}

export type Line = { readonly productId: string; readonly quantity: number };

export interface Order {
  readonly id: string;
  readonly customerId: string;
  readonly status: string;
  readonly lines: Line[];
}

/** An order of the shop, as its GraphQL API gives it. */
export interface ShopOrder extends Order {
  readonly lines: (Line & { readonly productName: string; readonly unitPriceCents: string })[];
  readonly totalCents: string;
  readonly placedAt: string;
  readonly rejectionReason: string | null;
}

export function sampleId(prefix: string, index: number): string {
  return `${prefix}_${String(index).padStart(26, "0")}`;
}

export const PRODUCTS: readonly Product[] = Array.from({ length: 1000 }, (_, index) => ({
  id: sampleId("prod", index),
  name: `Oak board ${index}`,
  description: `Quarter-sawn, planed on all sides and ${600 + index} mm long`,
  priceCents: 1200 + index * 25,
  stock: 1 + index % 40,
}));

export const ASKED_PRODUCT: Product = PRODUCTS[7];

export const PRODUCTS_BY_ID: ReadonlyMap<string, Product> = new Map(PRODUCTS.map((product) => [product.id, product]));

/** Three products, none of which the 300 orders before or after this one have. */
export function sampleLines(order: number): Line[] {
  return [1, 2, 3].map((quantity) => ({ productId: PRODUCTS[(order * 3 + quantity) % PRODUCTS.length].id, quantity }));
}
