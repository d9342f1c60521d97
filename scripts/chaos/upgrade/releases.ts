import { cp } from "node:fs/promises";
import { join } from "node:path";
import { writeText } from "../../../src/cli/files.ts";
import { draftMigration } from "../../../src/cli/migrations/drafts.ts";
import { exportsUnder } from "../../../src/cli/project.ts";
import { CHECKOUT } from "../production.ts";
import type { Site } from "../site.ts";

/** A shop, and the Tenon that it runs on. Both are folders. */
export interface Release {
  readonly name: string;
  readonly tenon: string;
  readonly shop: string;
}

export const CURRENT: Release = { name: "this release", tenon: CHECKOUT, shop: CHECKOUT };

/** What a team writes for the next release: by file, pairs of a text and what to put before it. */
const CHANGES: Readonly<Record<string, readonly (readonly [string, string])[]>> = {
  "orders/tables.ts": [
    ["placedAt: timestamp(", 'channel: text("channel"),\n'],
    ['index("orders_of_customer")', 'index("orders_by_channel").on(table.tenant, table.channel).concurrently(), '],
  ],
  "orders/place-order.ts": [
    [
      "emit(OrderPlacedSchema",
      'await db.update(orders).set({ channel: "web" }).where(eq(orders.id, order.value.id));\n',
    ],
    ["import * as v", 'import { eq } from "drizzle-orm";\n'],
  ],
  "reporting/tables.ts": [[
    "export const sales",
    // With no key, an event that is applied twice shows.
    `export const placements = pgSchema("reporting").table("placements", {
      tenant: tenantColumn(),
      orderId: text("order_id").notNull(),
    });\n`,
  ]],
  "reporting/tally.ts": [
    ["OrderCancelledSchema, type", "OrderPlacedSchema, "],
    ["sales } from", "placements, "],
    [
      "onEvent(OrderConfirmedSchema",
      "onEvent(OrderPlacedSchema, async ({ orderId }, { db }) => void await db.insert(placements).values({ orderId })),\n",
    ],
  ],
};

/** The shop of a checkout, on this Tenon. */
export async function copyShop({ folder }: Site, name: string, checkout: string): Promise<Release> {
  const shop = await Deno.makeTempDir({ dir: folder, prefix: "shop-" });
  for (const path of ["src/main.ts", "src/modules", "src/gen"]) {
    await cp(join(checkout, path), join(shop, path), { recursive: true });
  }
  return { name, tenon: CHECKOUT, shop };
}

/** This shop with a new column, a concurrent index, and a new handler in a consumer that it has already. */
export async function buildNextRelease(site: Site): Promise<Release> {
  const release = await copyShop(site, "the next release", CHECKOUT);
  for (const [file, insertions] of Object.entries(CHANGES)) {
    const path = join(release.shop, "src/modules", file);
    let source = await Deno.readTextFile(path);
    for (const [place, text] of insertions) {
      if (!source.includes(place)) {
        throw new Error(`The shop's ${file} no longer has "${place}". Update ${import.meta.url}`);
      }
      source = source.replace(place, () => text + place);
    }
    await Deno.writeTextFile(path, source);
  }
  // As `tenon add migration` writes them.
  for (const module of ["src/modules/orders", "src/modules/reporting"]) {
    const folder = join(release.shop, module, "migrations");
    const files = await draftMigration(folder, "next", await exportsUnder(release.shop, module));
    for (const [path, text] of Object.entries(files)) await writeText(join(folder, path), text);
  }
  return release;
}
