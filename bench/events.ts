// Measures checkout's latency and the rate of events, in databases of its own on the server at DATABASE_URL.
// The events go through that database, and then through the broker at each of AMQP_URL and NATS_URL that is set.
import { StringValueSchema } from "@bufbuild/protobuf/wkt";
import { type Application, consumer, defineModule, onEvent, type Result, type RunningApp, start } from "@tenon/core";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import postgres from "postgres";
import { waitFor } from "../scripts/chaos/waiting.ts";
import { type BrokerName, brokersAtHand, LODGED_BROKERS } from "../scripts/lodged-brokers.ts";
import { CatalogService } from "../src/gen/shop/catalog/v2/catalog_pb.ts";
import { IdentityService } from "../src/gen/shop/identity/v1/identity_pb.ts";
import { OrderService, OrderStatus } from "../src/gen/shop/orders/v1/orders_pb.ts";
import { WalletService } from "../src/gen/shop/payments/v1/payments_pb.ts";
import { shop } from "../src/main.ts";

type Transport = BrokerName | "database";
type Launch = (application: Application) => Promise<RunningApp>;

const { values: flags } = parseArgs({
  args: Deno.args,
  options: {
    orders: { type: "string", default: "100" },
    events: { type: "string", default: "10000" },
    backlog: { type: "string", default: "100000" },
    transport: { type: "string" },
    json: { type: "boolean" },
  },
});
const [orders, events, backlog] = [flags.orders, flags.events, flags.backlog].map(Number);
const serverUrl = Deno.env.get("DATABASE_URL");
const brokers = brokersAtHand();
const transports = (["database", ...brokers.keys()] as const).filter((name) => name === (flags.transport ?? name));
if (
  !serverUrl || transports.length === 0 ||
  ![orders, events, backlog].every((size) => Number.isInteger(size) && size > 0)
) {
  console.error(`Usage: deno task bench:events [--orders N] [--events N] [--backlog N] [--json]
  [--transport database|rabbitmq|nats], with DATABASE_URL set, and AMQP_URL or NATS_URL for a broker`);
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
  transport: Transport,
  body: (launch: Launch, sql: postgres.Sql) => Promise<T>,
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
  const sql = cleanup.adopt(postgres(url.href, { max: 1 }), (sql) => sql.end());
  if (transport !== "database") {
    const [broker, brokerUrl] = [LODGED_BROKERS[transport], brokers.get(transport)!];
    Object.assign(env, broker.settings(brokerUrl, name));
    cleanup.defer(async () => {
      // The table is missing if nothing has started.
      const consumers = await sql`select distinct consumer from tenon.subscriptions`.catch(() => []);
      await broker.clear(brokerUrl, name, consumers.map(({ consumer }) => consumer));
    });
  }
  const launch: Launch = async (application) => cleanup.use(await start(application, { env }));
  const tooLong = sleep(LIMIT_MS, undefined, { ref: false }).then(() => Promise.reject(new Error("Out of time")));
  return await Promise.race([body(launch, sql), tooLong]);
}

/** The median time from calling `placeOrder` until a watcher hears of the confirmation, one order at a time. */
function checkoutMs(transport: Transport): Promise<number> {
  return withDatabase(transport, async (launch) => {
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

/** An application that emits `count` events as it starts, each with a key of its own. */
function emitting(count: number, handle: () => Promise<void> | void): Application {
  const module = defineModule({
    name: "bench",
    emits: [StringValueSchema],
    handlers: [consumer("events", [onEvent(StringValueSchema, handle)], { concurrency: CONCURRENCY })],
    setup({ emit }) {
      for (let index = 0; index < count; index++) emit(StringValueSchema, { value: `event ${index}` }, { key: null });
    },
  });
  return { modules: [module] };
}

/**
 * Events applied in a second, each in its own transaction, while as many pass from the outbox to the inbox. `inInbox`
 * more wait in the inbox throughout. `inOutbox` more are relayed meanwhile, which is extra work in the same time.
 */
function eventsPerSecond(transport: Transport, { inInbox = 0, inOutbox = 0 }): Promise<number> {
  return withDatabase(transport, async (launch, sql) => {
    const relayed = Promise.withResolvers<void>();
    const filler = await launch(emitting(inInbox, () => relayed.promise));
    await waitFor(
      "the backlog",
      async () => (await sql`select count(*)::int from tenon.inbox`)[0].count >= inInbox,
      LIMIT_MS,
    )
      .finally(relayed.resolve);
    await filler.stop();

    const rate = Promise.withResolvers<number>();
    let [applied, began] = [0, 0];
    await launch(emitting(WARM_UP_EVENTS + events + inOutbox, () => {
      if (++applied === WARM_UP_EVENTS) began = performance.now();
      if (applied === WARM_UP_EVENTS + events) rate.resolve(events / (performance.now() - began) * 1000);
    }));
    return await rate.promise;
  });
}

interface Row {
  readonly transport: Transport;
  readonly measure: string;
  readonly value: number;
  readonly target?: string;
  readonly met?: boolean;
}

async function measure(transport: Transport): Promise<Row[]> {
  const latency = await checkoutMs(transport);
  const rate = await eventsPerSecond(transport, {});
  const rateBehind = await eventsPerSecond(transport, { inInbox: backlog });
  const rateCatchingUp = await eventsPerSecond(transport, { inOutbox: backlog });
  const slowdown = (1 - rateBehind / rate) * 100;
  const row = (measure: string, value: number, target?: string, met?: boolean): Row => (
    { transport, measure, value: Math.round(value * 10) / 10, target, met }
  );
  return [
    row("idle checkout, median ms", latency, "at most 100", latency <= 100),
    row("events a second", rate, "at least 1000", rate >= 1000),
    row(`events a second, ${backlog} in the inbox`, rateBehind, `at least ${Math.round(rate * 0.8)}`, slowdown <= 20),
    row("slowdown, %", slowdown, "at most 20", slowdown <= 20),
    row(`events a second, while relaying ${backlog} more`, rateCatchingUp),
  ];
}

const rows: Row[] = [];
for (const transport of transports) rows.push(...await measure(transport));
if (!flags.json) console.table(rows);
console.log(JSON.stringify({ orders, events, backlog, rows }));
