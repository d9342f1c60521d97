import { setTimeout as sleep } from "node:timers/promises";
import postgres from "postgres";
import { PRODUCTS, sampleId } from "../peers/shared/samples.ts";
import { BenchError } from "./bench-error.ts";
import { TENON_ENTRY } from "./contenders.ts";
import { inheritedEnvironment } from "./environment.ts";
import { run } from "./programs.ts";
import { CUSTOMER, sampleLines } from "./workloads.ts";

const SAMPLE_ORDERS = 1000;
const DRAIN_MS = 10_000;

export interface Database {
  readonly url: string;
  readonly version: string;
  freeConnections(): Promise<number>;
  /** Waits for the outboxes to drain, removes the orders that were placed, and counts what was written since last time. */
  takeWrites(): Promise<{ orders: number; events: number }>;
}

/** Creates a database with Tenon's migrations and the samples, which `cleanup` drops. */
export async function createDatabase(cleanup: AsyncDisposableStack): Promise<Database> {
  const serverUrl = Deno.env.get("DATABASE_URL");
  if (!serverUrl) throw new BenchError("Set DATABASE_URL to a PostgreSQL server on which a database may be created.");
  const connect = (url: string): postgres.Sql =>
    cleanup.adopt(postgres(url, { max: 1, onnotice() {} }), (sql) => sql.end({ timeout: 1 }));
  const name = `tenon_bench_${crypto.randomUUID().slice(0, 8)}`;
  const server = connect(serverUrl);
  await server`create database ${server(name)}`.catch((error) => {
    throw new BenchError(`Cannot create a database on the server in DATABASE_URL: ${error.message || error.code}`);
  });
  cleanup.defer(async () => void await server`drop database ${server(name)} with (force)`);
  const url = Object.assign(new URL(serverUrl), { pathname: name }).href;
  await run([Deno.execPath(), "run", "--allow-all", "src/cli/main.ts", "migrate", "--app", TENON_ENTRY], {
    clearEnv: true,
    env: { ...inheritedEnvironment(), DATABASE_URL: url },
  });
  const sql = connect(url);
  await seed(sql);

  let eventsBefore = 0;
  return {
    url,
    version: (await sql`show server_version`)[0].server_version,
    async freeConnections() {
      const [{ free }] = await sql`
        select current_setting('max_connections')::int - count(*)::int as free
          from pg_stat_activity where backend_type = 'client backend'`;
      return free;
    },
    async takeWrites() {
      await drained(sql);
      const { count: orders } = await sql`delete from orders.orders where id > ${sampleId("ord", SAMPLE_ORDERS)}`;
      const [{ total }] = await sql`
        select coalesce(sum(last_value), 0)::int as total from pg_sequences where sequencename = 'outbox_seq_seq'`;
      await sql`vacuum orders.orders, tenon.outbox, peers.outbox`;
      const events = total - eventsBefore;
      eventsBefore = total;
      return { orders, events };
    },
  };
}

async function seed(sql: postgres.Sql): Promise<void> {
  const products = PRODUCTS.map(({ priceCents, ...product }) => ({ ...product, price_cents: priceCents }));
  const orders = Array.from({ length: SAMPLE_ORDERS }, (_, index) => ({
    id: sampleId("ord", index),
    customer_id: CUSTOMER,
    status: "CONFIRMED",
    lines: sql.json(sampleLines(index)),
  }));
  await sql`insert into catalog.products ${sql(products)}`;
  await sql`insert into orders.orders ${sql(orders)}`;
  await sql`create schema peers`;
  await sql`create table peers.outbox (like tenon.outbox including all)`;
  await sql`analyze catalog.products, orders.orders`;
  // A vacuum that starts by itself would take its time from whichever contender is being timed.
  for (const table of ["catalog.products", "orders.orders", "tenon.outbox", "peers.outbox"]) {
    await sql`alter table ${sql(table)} set (autovacuum_enabled = off)`;
  }
}

async function drained(sql: postgres.Sql): Promise<void> {
  for (const deadline = Date.now() + DRAIN_MS; Date.now() < deadline; await sleep(50)) {
    const [{ busy }] = await sql`select exists (select from tenon.outbox) or exists (select from peers.outbox) as busy`;
    if (!busy) return;
  }
  throw new BenchError(
    `An outbox still has rows ${DRAIN_MS / 1000} s after the load ended. Its relay does not keep up.`,
  );
}
