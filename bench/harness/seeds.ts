import type postgres from "postgres";
import { PRODUCTS, PRODUCTS_BY_ID, sampleId, sampleLines } from "../peers/shared/samples.ts";
import { IN_FLIGHT } from "./driver.ts";
import { CUSTOMER, customerId } from "./workloads.ts";

const SAMPLE_ORDERS = 1000;
const STOCK = 1e9;
const FUNDS_CENTS = 1e15;

/** Products that never sell out, wallets that never run dry, and one customer's past orders. */
export async function seedShop(sql: postgres.Sql): Promise<void> {
  const products = PRODUCTS.map(({ id, name, description, priceCents }) => (
    { id, name, description, price_cents: priceCents, stock: STOCK, search_text: name.toLowerCase() }
  ));
  const wallets = Array.from({ length: IN_FLIGHT }, (_, index) => (
    { user_id: customerId(index), balance_cents: FUNDS_CENTS, credited_cents: FUNDS_CENTS }
  ));
  const orders = Array.from({ length: SAMPLE_ORDERS }, (_, index) => {
    const lines = sampleLines(index).map((line) => {
      const { name, priceCents } = PRODUCTS_BY_ID.get(line.productId)!;
      return { ...line, productName: name, unitPriceCents: String(priceCents) };
    });
    return {
      id: sampleId("ord", index),
      customer_id: CUSTOMER,
      status: "CONFIRMED",
      lines: sql.json(lines),
      total_cents: lines.reduce((sum, line) => sum + line.quantity * Number(line.unitPriceCents), 0),
      placed_at: new Date("2026-01-31T12:00:00.123Z"),
    };
  });
  await sql`insert into catalog.products ${sql(products)}`;
  await sql`insert into payments.wallets ${sql(wallets)}`;
  await sql`insert into orders.orders ${sql(orders)}`;
  await sql`analyze catalog.products, payments.wallets, orders.orders`;
}

/** An outbox for the peers, like Tenon's. */
export async function seedStandIn(sql: postgres.Sql): Promise<void> {
  await sql`create schema peers`;
  await sql`create table peers.outbox (like tenon.outbox including all)`;
  // A vacuum that starts by itself would take its time from whichever contender is being timed.
  for (const table of ["orders.orders", "tenon.outbox", "peers.outbox"]) {
    await sql`alter table ${sql(table)} set (autovacuum_enabled = false)`;
  }
}
