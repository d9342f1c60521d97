// The statements of tenon/sql.ts and of Tenon's outbox. The driver prepares each of them on its first use.
import postgres from "postgres";
import type { Order, Product } from "./samples.ts";
import { setting } from "./settings.ts";

export const OUTBOX_BATCH = 200;

const sql = postgres(setting("DATABASE_URL"), { max: Number(setting("DATABASE_POOL_SIZE")) });

export function selectProducts(ids: string[]): Promise<Product[]> {
  return sql<Product[]>`
    select id, name, description, price_cents as "priceCents", stock from catalog.products where id = any(${ids})`;
}

export function selectOrder(id: string): Promise<Order[]> {
  return sql<Order[]>`select id, customer_id as "customerId", status, lines from orders.orders where id = ${id}`;
}

export function insertOrderWithEvent({ id, customerId, status, lines }: Order, envelope: object): Promise<void> {
  return sql.begin(async (sql) => {
    await sql`
      insert into orders.orders (id, customer_id, status, lines)
      values (${id}, ${customerId}, ${status}, ${sql.json(lines)})`;
    await sql`insert into peers.outbox (envelope) values (${JSON.stringify(envelope)}::text::jsonb)`;
  });
}

export function takeOutbox(): Promise<readonly unknown[]> {
  return sql`
    delete from peers.outbox where seq = any(array(select seq from peers.outbox order by seq limit ${OUTBOX_BATCH}))
    returning seq, envelope`;
}
