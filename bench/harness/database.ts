import { setTimeout as sleep } from "node:timers/promises";
import postgres from "postgres";
import { BenchError } from "./bench-error.ts";
import { ENTRIES } from "./contenders.ts";
import { inheritedEnvironment } from "./environment.ts";
import { run } from "./programs.ts";
import { seedShop, seedStandIn } from "./seeds.ts";

const DRAIN_MS = 10_000;

export interface Postgres {
  readonly version: string;
  freeConnections(): Promise<number>;
  /** The database of an application in a checkout. The first call makes it, with its migrations and the samples. */
  databaseOf(app: keyof typeof ENTRIES, checkout: string): Promise<Database>;
}

export interface Database {
  readonly url: string;
  /** Waits for the stand-in's outboxes to drain, removes its orders, and counts what was written since last time. */
  takeWrites(): Promise<{ orders: number; events: number }>;
}

/** Connects to the server in DATABASE_URL. `cleanup` drops every database that is made on it. */
export async function openPostgres(cleanup: AsyncDisposableStack): Promise<Postgres> {
  const serverUrl = Deno.env.get("DATABASE_URL");
  if (!serverUrl) throw new BenchError("Set DATABASE_URL to a PostgreSQL server on which a database may be created.");
  const connect = (url: string): postgres.Sql =>
    cleanup.adopt(postgres(url, { max: 1, onnotice() {} }), (sql) => sql.end({ timeout: 1 }));
  const refused = (error: Error & { code?: string }): never => {
    throw new BenchError(`Cannot create a database on the server in DATABASE_URL: ${error.message || error.code}`);
  };
  const server = connect(serverUrl);
  const databases = new Map<string, Database>();

  const create = async (app: keyof typeof ENTRIES, checkout: string): Promise<Database> => {
    const name = `tenon_bench_${crypto.randomUUID().slice(0, 8)}`;
    await server`create database ${server(name)}`.catch(refused);
    cleanup.defer(async () => void await server`drop database ${server(name)} with (force)`);
    const url = Object.assign(new URL(serverUrl), { pathname: name }).href;
    await run([Deno.execPath(), "run", "--allow-all", "src/cli/main.ts", "migrate", "--app", ENTRIES[app]], {
      cwd: checkout,
      clearEnv: true,
      env: { ...inheritedEnvironment(), DATABASE_URL: url },
    });
    const sql = connect(url);
    await (app === "shop" ? seedShop : seedStandIn)(sql);
    return { url, takeWrites: writeCounter(sql) };
  };

  return {
    version: (await server`show server_version`.catch(refused))[0].server_version,
    async freeConnections() {
      const [{ free }] = await server`
        select current_setting('max_connections')::int - count(*)::int as free
          from pg_stat_activity where backend_type = 'client backend'`;
      return free;
    },
    async databaseOf(app, checkout) {
      const key = `${app} ${checkout}`;
      if (!databases.has(key)) databases.set(key, await create(app, checkout));
      return databases.get(key)!;
    },
  };
}

function writeCounter(sql: postgres.Sql): Database["takeWrites"] {
  let eventsBefore = 0;
  return async () => {
    await drained(sql);
    const { count: orders } = await sql`delete from orders.orders`;
    const [{ total }] = await sql`
      select coalesce(sum(last_value), 0)::int as total from pg_sequences where sequencename = 'outbox_seq_seq'`;
    await sql`vacuum orders.orders, tenon.outbox, peers.outbox`;
    const events = total - eventsBefore;
    eventsBefore = total;
    return { orders, events };
  };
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
