import { anyone, keyset, ok, query } from "@tenon/core";
import { sql } from "drizzle-orm";
import { integer, pgTable, text, timestamp } from "drizzle-orm/pg-core";
import assert from "node:assert/strict";
import { CatalogService } from "../../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { moduleOf } from "../../mediator/fixtures.ts";
import { startApp, valueOf } from "../../support/apps.ts";
import { alpha } from "../../support/probe.ts";
import { postgresUrl } from "../../support/servers.ts";

const { listProducts } = CatalogService.method;
const made = pgTable("made", {
  id: text("id"),
  stock: integer("stock"),
  createdAt: timestamp("at", { withTimezone: true }),
});
const ROWS = Array.from({ length: 12 }, (_, n) => ({ id: `p${n + 10}`, stock: n % 3, createdAt: 1001 * (n % 2) }));
const source = sql`(select 'p' || n + 10 as id, n % 3 as stock, to_timestamp(1.001 * (n % 2)) as at
  from generate_series(0, 11) as n) as made`;

Deno.test("keyset pages through ties in both directions, for every mix of orders", async () => {
  let order;
  const list = query(listProducts, {
    access: anyone,
    paging: { by: ["createdAt", "stock", "id"], backward: true },
    async handle(_request, { db, page }) {
      const { where, orderBy } = keyset(page, made, order);
      const found = await db.execute(
        sql`select id, stock, (extract(epoch from at) * 1000)::int as ms from ${source} where ${where ?? sql`true`}
          order by ${sql.join(orderBy, sql`, `)} limit ${page.limit}`,
      );
      return ok({ products: found.map((row) => ({ ...row, createdAt: new Date(row.ms) })) });
    },
  });
  const module = moduleOf("alpha", [list], { migrations: alpha({ tables: true }).migrations });
  await using app = await startApp({ modules: [module] }, { database: postgresUrl ? "postgres" : "pglite" });

  for (let mix = 0; mix < 8; mix++) {
    order = Object.fromEntries(["createdAt", "stock", "id"].map((key, at) => [key, mix >> at & 1 ? "desc" : "asc"]));
    const expected = ROWS.toSorted((a, b) => {
      const key = Object.keys(order).find((key) => a[key] !== b[key]);
      return a[key] < b[key] === (order[key] === "asc") ? -1 : 1;
    });
    for (const [start, link, add] of [["", "nextPageToken", "push"], ["last", "previousPageToken", "unshift"]]) {
      const ids = [];
      let pageToken = start;
      do {
        const page = valueOf(await app.call(listProducts, { pageSize: 1 + mix % 5, pageToken }));
        ids[add](...page.products.map(({ id }) => id));
        pageToken = page[link];
      } while (pageToken && ids.length <= ROWS.length);
      assert.deepEqual(ids, expected.map(({ id }) => id), JSON.stringify(order));
    }
  }
});
