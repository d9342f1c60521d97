import { type CommandContext, Environment } from "@tenon/core";
import { sql } from "drizzle-orm";
import { CURRENCY, newProduct } from "./domain.ts";
import { products } from "./tables.ts";

const SAMPLES = [
  { name: "Dovetail saw", description: "A fine-toothed saw for small joints.", cents: 4900n, stock: 12 },
  { name: "Mortise chisel", description: "8 mm, with an ash handle.", cents: 2750n, stock: 30 },
  { name: "Marking gauge", description: "Scribes both cheeks of a tenon at once.", cents: 1999n, stock: 25 },
  { name: "Beech mallet", description: undefined, cents: 1500n, stock: 40 },
];

/** Gives an empty development catalog something to sell. */
export async function addSampleProducts({ db, use }: CommandContext): Promise<void> {
  if (!use(Environment).development) return;
  // Instances that start together take turns, so only the first finds the catalog empty.
  await db.execute(sql`select pg_advisory_xact_lock(hashtext('catalog samples'))`);
  if ((await db.select({ id: products.id }).from(products).limit(1)).length > 0) return;
  await db.insert(products).values(
    SAMPLES.map(({ cents, ...sample }) => newProduct({ ...sample, price: { amountMinor: cents, currency: CURRENCY } })),
  );
}
