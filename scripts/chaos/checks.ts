import type { BrokerServer } from "./broker-server.ts";
import type { Child } from "./child.ts";
import type { Market } from "./market.ts";
import type { PostgresServer } from "./postgres-server.ts";
import { waitFor } from "./waiting.ts";

/** Promises, each with the cases that break it. */
export type Results = Record<string, readonly unknown[]>;

/** An event that a consumer has taken from the broker and not yet stored is seen nowhere, so calm has to last. */
const CALM_MS = 3000;

/** SQL for the events that wait for a handler which no running release has. They hold up nothing. */
export const SET_ASIDE = "state = 'pending' and lane = tenon.aside(consumer, envelope ->> 'type')";

/** Waits until no event is on its way. If that never comes, the checks say what is stuck. */
export async function waitForCalm(
  { database: { sql }, broker }: { database: PostgresServer; broker?: BrokerServer },
): Promise<void> {
  const consumers = (await sql`select distinct consumer from tenon.subscriptions`).map((row) => row.consumer);
  let busyAt = Date.now();
  await waitFor("calm", async () => {
    const [{ busy }] = await sql.unsafe(`
      select exists (select from tenon.outbox)
          or exists (select from tenon.inbox where state = 'pending' and not (${SET_ASIDE})) as busy`);
    if (busy || await broker?.waiting(consumers)) busyAt = Date.now();
    return Date.now() - busyAt > CALM_MS;
  }).catch((error) => console.log(error.message));
}

export async function countOutcomes({ sql }: PostgresServer): Promise<Map<string, number>> {
  const rows = await sql`
    select coalesce(rejection_reason, status) as outcome, count(*)::int from orders.orders group by 1 order by 1`;
  return new Map(rows.map(({ outcome, count }) => [outcome, count]));
}

export function listCounts(counts: ReadonlyMap<string, number>): string {
  return [...counts].map((entry) => entry.join(" ")).join(", ");
}

/** The shop's promises to the market, whose tenant is the default one. */
export async function checkBooks(
  market: Market,
  database: PostgresServer,
  children: readonly Child[],
): Promise<Results> {
  const { sql } = database;
  const orders = await sql`select id, status from orders.orders where tenant = 'default'`;
  const answers = await Promise.all(market.acknowledged.map((answer) => answer.catch(() => [])));
  const [stored, told] = [new Set(orders.map(({ id }) => id)), new Set(answers.flat())];
  const cancelled = new Set(orders.filter(({ status }) => status === "CANCELLED").map(({ id }) => id));
  const outcomes = await countOutcomes(database);
  const sold = () =>
    sql`
      select to_char(placed_at at time zone 'UTC', 'YYYY-MM-DD') as day, "productId" as product_id,
             sum(quantity) as quantity, sum(quantity * "unitPriceCents") as revenue_cents
        from orders.orders, jsonb_to_recordset(lines) as line ("productId" text, quantity int, "unitPriceCents" bigint)
       where status = 'CONFIRMED' group by 1, 2`;
  const wallets = await sql`
    select user_id, balance_cents::int as balance,
           (select sum(amount_cents) from payments.ledger l where l.user_id = w.user_id)::int as ledger,
           (select coalesce(sum(total_cents), 0) from orders.orders
             where customer_id = w.user_id and status = 'CONFIRMED')::int as spent
      from payments.wallets w`;
  const products = await sql`
    select id, stock, (select coalesce(sum(quantity), 0) from (${sold()}) s where product_id = id)::int as sold
      from catalog.products`;

  return {
    "every acknowledged order exists once, and no other": [
      ...told.symmetricDifference(stored),
      ...answers.filter((ids) => new Set(ids).size > 1),
      ...told.size === answers.length ? [] : [`${told.size} orders for ${answers.length} purchases`],
    ],
    "every order is final": [
      ...orders.filter(({ status }) => status === "PENDING"),
      ...await sql`select id, status from orders.checkouts where status = 'running'`,
    ],
    "the cancelled orders are those whose cancellation was acknowledged": [
      ...cancelled.symmetricDifference(market.cancelled),
    ],
    "money is conserved, agrees with the ledger, and is not negative": [...market.funds].flatMap(([id, funds]) => {
      const wallet = wallets.find((row) => row.user_id === id);
      const sound = wallet && wallet.balance >= 0 && wallet.balance === wallet.ledger;
      return sound && wallet.balance + wallet.spent === funds ? [] : [{ id, funds, ...wallet }];
    }),
    "stock is conserved and not negative": [...market.stock].flatMap(([id, initial]) => {
      const product = products.find((row) => row.id === id);
      return product && product.stock >= 0 && product.stock + product.sold === initial ? [] : [{ initial, ...product }];
    }),
    "reporting agrees with the orders": await sql`
      select day, product_id, s.quantity as sold, r.quantity as reported
        from (${sold()}) s full join reporting.sales r using (day, product_id)
       where (coalesce(s.quantity, 0), coalesce(s.revenue_cents, 0))
          <> (coalesce(r.quantity, 0), coalesce(r.revenue_cents, 0))`,
    "no event is stuck or dead": await sql.unsafe(`
      select consumer, state, error from tenon.inbox where state <> 'done' and not (${SET_ASIDE})
      union all select null, 'outbox', null from tenon.outbox`),
    "no process has died by itself": children.filter(({ running }) => !running).map(({ name }) => name),
    "the orders met every outcome": ["CONFIRMED", "CANCELLED", "OUT_OF_STOCK", "INSUFFICIENT_FUNDS"].filter((outcome) =>
      !outcomes.has(outcome)
    ),
  };
}
