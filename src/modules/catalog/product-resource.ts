import { type Id, resource } from "@tenon/core";
import { and, eq } from "drizzle-orm";
import { onSale, products } from "./tables.ts";

/** The product that a request names, if it is on sale. A command holds its row until it ends. */
export const productOnSale = resource({
  name: "product",
  async load({ id }: { id: Id<"prod"> }, { db, lock }) {
    const [product] = await lock(db.select().from(products).where(and(eq(products.id, id), onSale)));
    return product;
  },
});
