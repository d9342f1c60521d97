// Measures checkout's latency and the rate of events, in databases of its own on the server at DATABASE_URL.
import { EmptySchema, StringValueSchema } from "@bufbuild/protobuf/wkt";
import { type Application, consumer, defineModule, onEvent, type Result, type RunningApp, start } from "@tenon/core";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import postgres from "postgres";
import { CatalogService } from "../src/gen/shop/catalog/v2/catalog_pb.ts";
import { IdentityService } from "../src/gen/shop/identity/v1/identity_pb.ts";
import { OrderService, OrderStatus } from "../src/gen/shop/orders/v1/orders_pb.ts";
import { WalletService } from "../src/gen/shop/payments/v1/payments_pb.ts";
import { shop } from "../src/main.ts";

const { values: flags } = parseArgs({
  args: Deno.args,
  options: {
    orders: { type: "string", default: "100" },
    events: { type: "string", default: "10000" },
    backlog: { type: "string", default: "100000" },
    json: { type: "boolean" },
  },
});
const [orders, events, backlog] = [flags.orders, flags.events, flags.backlog].map(Number);
const serverUrl = Deno.env.get("DATABASE_URL");
if (!serverUrl || ![orders, events, backlog].every((size) => Number.isInteger(size) && size > 0)) {
  console.error("Usage: DATABASE_URL=... deno task bench:events [--orders N] [--events N] [--backlog N] [--json]");
  Deno.exit(2);
}

const WARM_UP_ORDERS = 20;
const WARM_UP_EVENTS = Math.ceil(events / 10);
const CONCURRENCY = 8;
const LIMIT_MS = 300_000;

function valueOf<T>(result: Result<T>): T {
  if (!result.ok) throw new Error(result.failure.message);
  return result.value;
}

/** Runs `body` with an empty database, and a way to start an application on it. */
async function withDatabase<T>(
  body: (launch: (application: Application) => Promise<RunningApp>) => Promise<T>,
): Promise<T> {
  await using cleanup = new AsyncDisposableStack();
  const name = `tenon_bench_${crypto.randomUUID().slice(0, 8)}`;
  const server = cleanup.adopt(postgres(serverUrl!, { max: 1 }), (sql) => sql.end());
  await server.unsafe(`create database ${name}`);
  cleanup.defer(async () => void await server.unsafe(`drop database ${name} with (force)`));
  const url = new URL(serverUrl!);
  url.pathname = `/${name}`;
  const folder = cleanup.adopt(await Deno.makeTempDir(), (path) => Deno.remove(path, { recursive: true }));
  const env = { DATABASE_URL: url.href, TENON_DATA_DIR: folder, TENON_LOG_LEVEL: "error", TENON_TIMEOUT: "5m" };
  const tooLong = sleep(LIMIT_MS, undefined, { ref: false }).then(() => Promise.reject(new Error("Out of time")));
  return await Promise.race([body(async (application) => cleanup.use(await start(application, { env }))), tooLong]);
}

/** The median time from calling `placeOrder` until a watcher hears of the confirmation, one order at a time. */
function checkoutMs(): Promise<number> {
  return withDatabase(async (launch) => {
    const app = await launch(shop);
    const account = { email: "bench@example.com", password: crypto.randomUUID(), name: "Bench" };
    const { id: userId } = valueOf(await app.call(IdentityService.method.register, account)).user!;
    const as = { caller: { id: userId, roles: ["customer", "admin"] } };
    valueOf(await app.call(WalletService.method.creditWallet, { userId, amountCents: 1_000_000_000n }, as));
    const offer = { name: "Saw", stock: 1_000_000_000, price: { amountMinor: 1n } };
    const { product } = valueOf(await app.call(CatalogService.method.createProduct, offer, as));
    const lines = [{ productId: product!.id, quantity: 1 }];

    const times: number[] = [];
    while (times.length < WARM_UP_ORDERS + orders) {
      const began = performance.now();
      const { id } = valueOf(await app.call(OrderService.method.placeOrder, { lines }, as)).order!;
      let status = OrderStatus.PENDING;
      for await (const change of app.call(OrderService.method.watchOrder, { id }, as)) {
        if ((status = valueOf(change).order!.status) !== OrderStatus.PENDING) break;
      }
      if (status !== OrderStatus.CONFIRMED) throw new Error(`An order is ${OrderStatus[status]}`);
      times.push(performance.now() - began);
      await sleep(20);
    }
    return times.slice(WARM_UP_ORDERS).sort((a, b) => a - b)[Math.floor(orders / 2)];
  });
}

/** An application that emits `count` events as it starts, each with a key of its own, and then a marker. */
function emitting(count: number, handlers: { event(): Promise<void> | void; marker?(): void }): Application {
  const module = defineModule({
    name: "bench",
    emits: [StringValueSchema, EmptySchema],
    handlers: [
      consumer("events", [onEvent(StringValueSchema, handlers.event)], { concurrency: CONCURRENCY }),
      consumer("marker", [onEvent(EmptySchema, () => handlers.marker?.())]),
    ],
    setup({ emit }) {
      for (let index = 0; index < count; index++) emit(StringValueSchema, { value: `event ${index}` }, { key: null });
      emit(EmptySchema, {}, { key: null });
    },
  });
  return { modules: [module] };
}

/**
 * Events applied in a second, each in its own transaction, while as many pass from the outbox to the inbox. `inInbox`
 * more wait in the inbox throughout. `inOutbox` more are relayed meanwhile, which is extra work in the same time.
 */
function eventsPerSecond({ inInbox = 0, inOutbox = 0 }): Promise<number> {
  return withDatabase(async (launch) => {
    const relayed = Promise.withResolvers<void>();
    const filler = await launch(emitting(inInbox, { event: () => relayed.promise, marker: relayed.resolve }));
    await relayed.promise;
    await filler.stop();

    const rate = Promise.withResolvers<number>();
    let [applied, began] = [0, 0];
    await launch(emitting(WARM_UP_EVENTS + events + inOutbox, {
      event() {
        if (++applied === WARM_UP_EVENTS) began = performance.now();
        if (applied === WARM_UP_EVENTS + events) rate.resolve(events / (performance.now() - began) * 1000);
      },
    }));
    return await rate.promise;
  });
}

const latency = await checkoutMs();
const rate = await eventsPerSecond({});
const rateBehind = await eventsPerSecond({ inInbox: backlog });
const rateCatchingUp = await eventsPerSecond({ inOutbox: backlog });
const slowdown = (1 - rateBehind / rate) * 100;
const row = (measure: string, value: number, target?: string, met?: boolean) => (
  { measure, value: Math.round(value * 10) / 10, target, met }
);
const rows = [
  row("idle checkout, median ms", latency, "at most 100", latency <= 100),
  row("events a second", rate, "at least 1000", rate >= 1000),
  row(`events a second, ${backlog} in the inbox`, rateBehind, `at least ${Math.round(rate * 0.8)}`, slowdown <= 20),
  row("slowdown, %", slowdown, "at most 20", slowdown <= 20),
  row(`events a second, while relaying ${backlog} more`, rateCatchingUp),
];
if (!flags.json) console.table(rows);
console.log(JSON.stringify({ orders, events, backlog, rows }));
