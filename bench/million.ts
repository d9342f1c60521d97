// Paging and search in the shop on PostgreSQL, with a million products and orders against ten thousand.
// Usage: DATABASE_URL=... deno task bench:million [--plans] [--rows 1000000]

import { start } from "@tenon/core";
import { parseArgs } from "node:util";
import postgres from "postgres";
import { CatalogService, ProductSchema } from "../src/gen/shop/catalog/v2/catalog_pb.ts";
import { OrderSchema, OrderService } from "../src/gen/shop/orders/v1/orders_pb.ts";
import { shop } from "../src/main.ts";
import { DEFAULT_PAGE_SIZE, encodeCursor } from "../src/mediator/features/paging/cursors.ts";
import type { Result } from "../src/mediator/values/result.ts";

const { values: flags } = parseArgs({
  args: Deno.args,
  options: { plans: { type: "boolean" }, rows: { type: "string", default: "1000000" } },
});
const SIZES = [10_000, Number(flags.rows)];
/** The first calls are left out: PostgreSQL settles on a prepared statement's plan after five. */
const WARM_UP = 7;
const MAX_CALLS = 300;
const MIN_CALLS = 5;
const BUDGET_MS = 700;

type App = Awaited<ReturnType<typeof start>>;

interface Case {
  readonly name: string;
  readonly expectedRows: number;
  run(): Promise<readonly unknown[]>;
}

const idOf = (prefix: string, n: number): string => `${prefix}_${String(n).padStart(26, "0")}`;
const idSql = (prefix: string, n: string): string => `'${prefix}_' || lpad((${n})::text, 26, '0')`;

/**
 * One product in ten is a saw, one in 499 a rasp, and the last is the only theodolite. Those from 80% to 90% of the way
 * are of bronze, and each has a model number of its own. Customer 0 has placed one order in ten.
 */
async function seed(sql: postgres.Sql, size: number): Promise<void> {
  await sql.unsafe(`
    delete from catalog.products;
    truncate catalog.search_terms, catalog.search_suffixes;
    alter table catalog.products disable trigger index_product;
    insert into catalog.products (id, name, price_cents, stock, search_text)
    select ${idSql("prod", "n")}, name, 100, 10, name
      from generate_series(1, ${size}) as n,
           concat(case when n = ${size} then 'theodolite' when n % 10 = 0 then 'saw'
                       when n % 499 = 0 then 'rasp' else 'tool' end,
                  case when n * 10 / ${size} = 8 then ' bronze ' else ' steel ' end, 'model ', n) as name;
    alter table catalog.products enable trigger index_product;
    insert into orders.orders (id, customer_id, status, lines, total_cents, placed_at)
    select ${idSql("ord", "n")}, ${idSql("user", "case when n % 10 = 0 then 0 else n % 1000 end")}, 'CONFIRMED',
           '[{"productId": "${
    idOf("prod", 1)
  }", "productName": "a", "quantity": 1, "unitPriceCents": "100"}]', 100, now()
      from generate_series(1, ${size}) as n`);
  // The rows that the trigger would write, in far less time.
  await sql.unsafe(`
    set local work_mem = '256MB'; set local maintenance_work_mem = '1GB'; set local jit = off;
    alter table catalog.search_terms drop constraint search_terms_tenant_term_product_id_pk;
    drop index catalog.search_suffixes_by_suffix;
    insert into catalog.search_terms select tenant, term, id from catalog.products, catalog.terms_of(search_text);
    insert into catalog.search_suffixes select tenant, suffix, term
      from (select distinct tenant, term from catalog.search_terms) as known, catalog.suffixes_of(term);
    alter table catalog.search_terms
      add constraint search_terms_tenant_term_product_id_pk primary key (tenant, term, product_id);
    create index search_suffixes_by_suffix on catalog.search_suffixes (tenant, suffix, term)`);
  await sql.unsafe("vacuum analyze");
}

function valueOf<T>(result: Result<T>): T {
  if (!result.ok) throw new Error(`A call failed: ${result.failure.message}`);
  return result.value;
}

function casesOf(app: App, size: number): Case[] {
  const products = (name: string, request: object, expectedRows = DEFAULT_PAGE_SIZE): Case => ({
    name,
    expectedRows,
    run: async () => valueOf(await app.call(CatalogService.method.listProducts, request)).products,
  });
  const caller = { id: idOf("user", 0), roles: ["customer"] };
  const orders = (name: string, request: object): Case => ({
    name,
    expectedRows: DEFAULT_PAGE_SIZE,
    run: async () => valueOf(await app.call(OrderService.method.listOrders, request, { caller })).orders,
  });
  const from = (share: number): string => encodeCursor(ProductSchema, ["id"], idAt("prod", size * share));
  return [
    products("Products, first page", {}),
    products("Products, deep page", { pageToken: from(0.9) }),
    orders("Orders, first page", {}),
    orders("Orders, deep page", { pageToken: encodeCursor(OrderSchema, ["id"], idAt("ord", size * 0.1)) }),
    products("Search, one match in ten", { search: "saw" }),
    products("Search, one in 500", { search: "rasp", pageSize: 10 }, 10),
    products("Search, one in 500, later page", { search: "rasp", pageSize: 5, pageToken: from(0.6) }, 5),
    products("Search, one match in all", { search: "odolit" }, 1),
    products("Search, no match", { search: "spokeshave" }, 0),
    products("Search, common and rare word", { search: "steel theodolite" }, 1),
    products("Search, matches far ahead", { search: "bronze saw" }),
    products("Search, past the last match", { search: "bronze", pageToken: from(0.9) }, 0),
    products("Search, common words that never meet", { search: "bronze steel" }, 0),
  ];
}

/** Each product has 30 words, of which the catalog has not seen two. */
function writesOf(app: App): Case[] {
  const { createProduct, updateProduct, importProducts } = CatalogService.method;
  const options = { caller: { id: idOf("user", 0), roles: ["admin"] } };
  let serial = 0;
  const text = (): { name: string; description: string } => ({
    name: `Plane p${++serial * 7919} q${serial * 104729}`,
    description: Array.from({ length: 27 }, (_, n) => `word${(serial * 31 + n * 7) % 300}`).join(" "),
  });
  const product = (): object => ({ ...text(), price: { amountMinor: 100n } });
  const update = (name: string, change: () => object): Case => ({
    name,
    expectedRows: 1,
    run: async () => [valueOf(await app.call(updateProduct, { id: idOf("prod", 1), ...change() }, options))],
  });
  return [
    { name: "Create", expectedRows: 1, run: async () => [valueOf(await app.call(createProduct, product(), options))] },
    update("Update, all words", text),
    update("Update, stock", () => ({ stock: ++serial })),
    {
      name: "Import of 100",
      expectedRows: 100,
      run: async () =>
        valueOf(await app.call(importProducts, { products: Array.from({ length: 100 }, product) }, options)).results,
    },
  ];
}

async function printCostOfIndex(app: App, sql: postgres.Sql): Promise<void> {
  console.log("\n| Table, with its indexes | Rows | Size |\n| --- | --: | --: |");
  const tables = await sql`
    select relname, reltuples::bigint, pg_size_pretty(pg_total_relation_size(oid)) from pg_class
     where relname in ('products', 'search_terms', 'search_suffixes') order by oid`.values();
  for (const row of tables) console.log(`| ${row.join(" | ")} |`);

  console.log("\n| Write | Without the search index | With it | Ratio |\n| --- | --: | --: | --: |");
  for (const write of writesOf(app)) {
    const medians = [];
    for (const state of ["disable", "enable"]) {
      await sql.unsafe(`alter table catalog.products ${state} trigger index_product`);
      medians.push(...await mediansMs([write]));
    }
    printRow(write.name, medians);
  }
}

function printRow(name: string, [first, second]: number[]): void {
  console.log(`| ${name} | ${first.toFixed(2)} ms | ${second.toFixed(2)} ms | ${(second / first).toFixed(1)} |`);
}

// A cursor needs no other field of its message.
const idAt = (prefix: string, n: number): never => ({ id: idOf(prefix, n) }) as never;

/** The cases take turns, so that other work on the machine slows them alike. */
async function mediansMs(cases: readonly Case[]): Promise<number[]> {
  const times = cases.map((): number[] => []);
  for (const { run } of cases) for (let call = 0; call < WARM_UP; call++) await run();
  const end = performance.now() + BUDGET_MS;
  for (let call = 0; call < MIN_CALLS || (call < MAX_CALLS && performance.now() < end); call++) {
    for (const [index, { name, run, expectedRows }] of cases.entries()) {
      const began = performance.now();
      const { length } = await run();
      times[index].push(performance.now() - began);
      if (length !== expectedRows) throw new Error(`"${name}" gave ${length} rows, and not ${expectedRows}.`);
    }
  }
  return times.map((each) => each.sort((a, b) => a - b)[each.length >> 1]);
}

/** The plans of the statements that the application has prepared are out of reach, so these have the same shape. */
async function printPlans(sql: postgres.Sql, size: number): Promise<void> {
  const products = "select * from catalog.products where deleted_at is null and";
  const statements = [
    `${products} id > '${idOf("prod", size * 0.9)}' order by id limit 21`,
    `select * from orders.orders where customer_id = '${idOf("user", 0)}' and id < '${idOf("ord", size * 0.1)}'
      order by id desc limit 21`,
  ];
  await sql.begin(async (sql) => {
    await sql.unsafe("set local role tenon_app");
    for (const statement of statements) {
      const plan = await sql.unsafe(`explain (analyze, costs off, timing off) ${statement}`).values();
      console.log("%s\n", plan.join("\n"));
    }
  });
}

const serverUrl = Deno.env.get("DATABASE_URL");
if (!serverUrl) {
  console.error("Set DATABASE_URL to a PostgreSQL superuser. The benchmark makes its own databases, and drops them.");
  Deno.exit(2);
}

await using cleanup = new AsyncDisposableStack();
const connect = (url: string): postgres.Sql =>
  cleanup.adopt(postgres(url, { max: 1, onnotice: () => {} }), (sql) => sql.end({ timeout: 1 }));
const server = connect(serverUrl);
const dataDir = cleanup.adopt(await Deno.makeTempDir(), (path) => Deno.remove(path, { recursive: true }));

const shops: { app: App; sql: postgres.Sql; cases: Case[] }[] = [];
for (const size of SIZES) {
  const database = `tenon_million_${Deno.pid}_${shops.length}`;
  const { href } = Object.assign(new URL(serverUrl), { pathname: `/${database}` });
  await server.unsafe(`create database ${database}`);
  cleanup.defer(async () => void await server.unsafe(`drop database ${database} with (force)`));
  const env = { DATABASE_URL: href, TENON_DATA_DIR: dataDir, TENON_LOG_LEVEL: "silent" };
  const app = cleanup.use(await start(shop, { env }));
  const sql = connect(href);
  shops.push({ app, sql, cases: casesOf(app, size) });
  await seed(sql, size);
  if (flags.plans && size === SIZES[1]) await printPlans(sql, size);
}

console.log(`| Median of one call at a time | ${SIZES.map((size) => `${size} rows`).join(" | ")} | Ratio |`);
console.log("| --- | --: | --: | --: |");
for (const [index, { name }] of shops[0].cases.entries()) {
  printRow(name, await mediansMs(shops.map(({ cases }) => cases[index])));
}
await printCostOfIndex(shops[1].app, shops[1].sql);
