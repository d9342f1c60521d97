// Measures the shop through a pooler beside a direct connection, in a database of its own.
import { type RunningApp, start } from "@tenon/core";
import postgres from "postgres";
import { CatalogService } from "../src/gen/shop/catalog/v2/catalog_pb.ts";
import { shop } from "../src/main.ts";
import { spreadOf } from "./harness/statistics.ts";

const ROUNDS = 9;
const ROUND_MS = 1000;
const CALLERS = 32;

const [pooler, server] = ["DATABASE_URL", "DATABASE_DIRECT_URL"].map((name) => Deno.env.get(name));
if (!pooler || !server) {
  console.error("Usage: DATABASE_URL=POOLER DATABASE_DIRECT_URL=SERVER deno task bench:pooler");
  Deno.exit(2);
}

const caller = { id: "bench", roles: [], permissions: ["catalog:write"] };
const WORKLOADS: Readonly<Record<string, (app: RunningApp) => Promise<{ ok: boolean }>>> = {
  "A page of products": (app) => app.call(CatalogService.method.listProducts, { pageSize: 5 }),
  "A new product": (app) =>
    app.call(CatalogService.method.createProduct, { name: "Lamp", price: { amountMinor: 100n } }, { caller }),
};

async function callsPerSecond(call: () => Promise<{ ok: boolean }>): Promise<number> {
  const begun = performance.now();
  let calls = 0;
  await Promise.all(Array.from({ length: CALLERS }, async () => {
    for (; performance.now() < begun + ROUND_MS; calls++) if (!(await call()).ok) throw new Error("A call failed");
  }));
  return calls / (performance.now() - begun) * 1000;
}

await using cleanup = new AsyncDisposableStack();
const name = `tenon_bench_${Deno.pid}`;
const admin = cleanup.adopt(postgres(server, { max: 1 }), (sql) => sql.end());
await admin.unsafe(`create database ${name}`);
cleanup.defer(async () => void await admin.unsafe(`drop database ${name} with (force)`));
const own = (url: string): string => Object.assign(new URL(url), { pathname: `/${name}` }).href;
const folder = cleanup.adopt(await Deno.makeTempDir(), (path) => Deno.remove(path, { recursive: true }));
const env = { DATABASE_DIRECT_URL: own(server), TENON_DATA_DIR: folder, TENON_LOG_LEVEL: "error" };
const direct = cleanup.use(await start(shop, { env: { ...env, DATABASE_URL: own(server) } }));
const pooled = cleanup.use(await start(shop, { env: { ...env, DATABASE_URL: own(pooler) } }));

for (const [workload, call] of Object.entries(WORKLOADS)) {
  const ratios: number[] = [];
  // The first round warms up.
  for (let round = 0; round <= ROUNDS; round++) {
    ratios.push(await callsPerSecond(() => call(pooled)) / await callsPerSecond(() => call(direct)));
  }
  const [median, min, max] = Object.values(spreadOf(ratios.slice(1))).map((ratio) => ratio.toFixed(2));
  console.log(`${workload}: ${median} of the direct rate (${min} to ${max})`);
}
