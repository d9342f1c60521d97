// The statements of the shop, of Tenon's stand-in and of its outbox. The driver prepares each on its first use.
import process from "node:process";
import postgres from "postgres";
import type { Order, ShopOrder } from "./samples.ts";
import { setting } from "./settings.ts";

export const OUTBOX_BATCH = 200;

// It connects on first use. The upstream of a gateway is given no database, and asks for none.
const sql = postgres(process.env.DATABASE_URL ?? "", { max: Number(setting("DATABASE_POOL_SIZE")) });

type ShopRow = Omit<ShopOrder, "placedAt"> & { placedAt: Date };

export function selectShopOrder(id: string): Promise<ShopRow[]> {
  return sql<ShopRow[]>`
    select id, tenant, customer_id as "customerId", status, rejection_reason as "rejectionReason", lines,
           total_cents as "totalCents", placed_at as "placedAt"
      from orders.orders where id = ${id}`;
}

export function insertOrderWithEvent({ id, customerId, status, lines }: Order, envelope: object): Promise<Order> {
  return sql.begin(async (sql) => {
    const [order] = await sql<Order[]>`
      insert into orders.orders (id, customer_id, status, lines)
      values (${id}, ${customerId}, ${status}, ${sql.json(lines)})
      returning id, tenant, customer_id as "customerId", status, lines, created_at as "createdAt"`;
    await sql`insert into peers.outbox (envelope) values (${JSON.stringify(envelope)}::text::jsonb)`;
    return order;
  });
}

export function takeOutbox(): Promise<readonly unknown[]> {
  return sql`
    delete from peers.outbox where seq = any(array(select seq from peers.outbox order by seq limit ${OUTBOX_BATCH}))
    returning seq, envelope`;
}
