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

export const PRODUCTS_BY_ID: ReadonlyMap<string, Product> = new Map(PRODUCTS.map((product) => [product.id, product]));
