import { coded, type Id, idType, normalizeText, textLine } from "@tenon/core";
import * as v from "valibot";

export const ProductId = idType("prod");

export const CURRENCY = "USD";

export const Name = textLine({ max: 200 });
export const Description = v.pipe(
  v.string(),
  v.trim(),
  // No text this long composes into one that fits.
  v.transform((text) => text.length > 40_000 ? text : normalizeText(text)),
  // In code points, so that an emoji counts once.
  v.check(
    (text) => text.length <= 10_000 && [...text].length <= 5000,
    coded("MAX_LENGTH", "must have at most 5000 characters"),
  ),
  v.excludes("\0", coded("CONTROL_CHARACTER", "must not contain the NUL character")),
);
/** Well under what 32 bits hold, which leaves room for returns. */
export const Stock = v.pipe(v.number(), v.minValue(0), v.maxValue(1_000_000_000));
export const Price = v.object({
  // Protobuf cannot tell a forgotten price from zero, so nothing is free.
  amountMinor: v.pipe(v.bigint(), v.minValue(1n)),
  currency: v.pipe(
    v.string(),
    v.trim(),
    v.toUpperCase(),
    v.values(["", CURRENCY], coded("CURRENCY", `must be ${CURRENCY}`)),
  ),
});

export const NewProduct = v.object({ name: Name, description: v.optional(Description), price: Price, stock: Stock });

export interface Product {
  readonly id: Id<"prod">;
  readonly name: string;
  readonly description: string | null;
  readonly priceCents: bigint;
  readonly stock: number;
  readonly searchText: string;
}

export function newProduct({ name, description, price, stock }: v.InferOutput<typeof NewProduct>): Product {
  const text = { name, description: description ?? null };
  return { id: ProductId.create(), ...text, priceCents: price.amountMinor, stock, searchText: searchTextOf(text) };
}

export function withPrice<P extends Pick<Product, "priceCents">>(
  product: P,
): P & { price: { amountMinor: bigint; currency: string } } {
  return { ...product, price: { amountMinor: product.priceCents, currency: CURRENCY } };
}

export function searchTextOf({ name, description }: Pick<Product, "name" | "description">): string {
  return searchWords(`${name} ${description ?? ""}`).join(" ");
}

/** Words without letter case or accents, so that "CAFE" finds "café" in any locale of the database. */
export function searchWords(text: string): string[] {
  // Some keyboards add an invisible variation selector to an emoji, and others do not.
  const plain = normalizeText(normalizeText(text, "NFKD").replace(/[\u0300-\u036f]|\p{Variation_Selector}/gu, ""));
  // Through upper case, which makes "ß" into "ss". A sigma has two lower cases.
  const lower = plain.toLowerCase().toUpperCase().toLowerCase().replaceAll("ς", "σ");
  // Phones type curly quotes.
  return lower.replace(/[‘’]/g, "'").replace(/[“”]/g, '"').split(/\s+/).filter(Boolean);
}

/** How many of each product some lines ask for, since several may name the same one. */
export function quantitiesOf(items: readonly { productId: string; quantity: number }[]): Record<string, number> {
  const sums = new Map<string, number>();
  for (const { productId, quantity } of items) sums.set(productId, (sums.get(productId) ?? 0) + quantity);
  return Object.fromEntries(sums);
}

/** Only what is on sale and in stock can be set aside. */
export function shortProducts(
  quantities: Readonly<Record<string, number>>,
  shelf: readonly { id: string; stock: number; deletedAt: Date | null }[],
): string[] {
  return Object.keys(quantities).filter((id) =>
    !shelf.some((product) => product.id === id && !product.deletedAt && product.stock >= quantities[id])
  );
}
