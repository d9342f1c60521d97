// The load of the checkout workload. Each customer places an order, waits until it is decided, and places the next.
// Arguments: the file of a plan, and the seconds after which no order is placed. It prints a tally, as JSON.
import { setTimeout as sleep } from "node:timers/promises";
import postgres from "postgres";
import type { CheckoutPlan } from "./harness/checkouts.ts";
import type { Tally } from "./harness/driver.ts";
import { percentile } from "./harness/statistics.ts";
import { sampleLines } from "./peers/shared/samples.ts";

const POLL_MS = 10;
const GRACE_MS = 30_000;

const { url, databaseUrl, query, tokens }: CheckoutPlan = JSON.parse(await Deno.readTextFile(Deno.args[0]));
const sql = postgres(databaseUrl, { max: 1 });
await sql`select`;

const waiting = new Map<string, (status: string) => void>();
const latenciesMs: number[] = [];
let [placed, errors] = [0, 0];
const started = performance.now();
const closing = started + Number(Deno.args[1]) * 1000;
let ended = started;
let shoppers = tokens.length;

async function checkOut(token: string): Promise<boolean> {
  const response = await fetch(url, {
    method: "POST",
    headers: { "authorization": `Bearer ${token}`, "content-type": "application/json" },
    body: JSON.stringify({ query, variables: { input: { lines: sampleLines(placed++) } } }),
  });
  const id = (await response.json()).data?.placeOrder?.order.id;
  return Boolean(id) && await new Promise((resolve) => waiting.set(id, resolve)) === "CONFIRMED";
}

async function shop(token: string): Promise<void> {
  for (let began = performance.now(); began < closing; began = performance.now()) {
    if (await checkOut(token)) latenciesMs.push(performance.now() - began);
    else errors++;
  }
  ended = performance.now();
  shoppers--;
}

async function pollUntil(done: () => Promise<boolean>): Promise<void> {
  while (!await done()) {
    if (performance.now() > closing + GRACE_MS) throw new Error(`The shop is still busy after ${GRACE_MS} ms more.`);
    await sleep(POLL_MS);
  }
}

// One query looks for all customers, and asks the database, so that waiting costs the shop nothing.
await Promise.all([
  ...tokens.map(shop),
  pollUntil(async () => {
    const ids = [...waiting.keys()];
    const decided = await sql`select id, status from orders.orders where id = any(${ids}) and status <> 'PENDING'`;
    for (const { id, status } of decided) {
      waiting.get(id)!(status);
      waiting.delete(id);
    }
    return shoppers === 0;
  }),
]);
// The sales report follows a confirmation. It counts towards this round's processor time, and must not slow the next.
await pollUntil(async () => {
  const [{ busy }] = await sql`
    select exists (select from tenon.outbox) or exists (select from tenon.inbox where due_at <= now()) as busy`;
  return !busy;
});
await sql.end();

const [p50Ms, p99Ms] = [0.5, 0.99].map((fraction) => percentile(latenciesMs, fraction));
const tally: Tally = { answers: latenciesMs.length, errors, seconds: (ended - started) / 1000, p50Ms, p99Ms };
console.log("%s", JSON.stringify(tally));
