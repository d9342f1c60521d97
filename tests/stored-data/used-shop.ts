import { PGlite } from "@electric-sql/pglite";
import { Clock, provide } from "@tenon/core";
import assert from "node:assert/strict";
import postgres from "postgres";
import { OrderStatus, RejectionReason } from "../../src/gen/shop/orders/v1/orders_pb.ts";
import { openOnlyDatabases } from "../../src/host/composition/only-databases.ts";
import { shop } from "../../src/main.ts";
import { Logger } from "../../src/mediator/observe/log.ts";
import { createEventAdmin } from "../../src/messaging/admin/event-admin.ts";
import { ADMIN, Catalog, Identity, Orders, PASSWORD, PRODUCTION, Reports, Wallets } from "../modules/shop.ts";
import { outcomeOf, startApp, until, valueOf } from "../support/apps.ts";
import { checkBelongings, SECRETS } from "./belongings.ts";
import { otherSystem } from "./other-system.ts";

const FIXTURES = new URL("fixtures/", import.meta.url);
const read = (name) => Deno.readTextFileSync(new URL(name, FIXTURES));

export const RELEASES = [...Deno.readDirSync(FIXTURES)].flatMap(({ name }) => /^(.+)\.sql$/.exec(name)?.[1] ?? [])
  .sort();

/** A dump like that of 0.1.0, which had no sessions, keys or images, set no event aside, and heard no other system. */
const isPlain = (release) => !JSON.parse(read(`${release}.json`)).tenants.default.belongings;

/** Runs `body` as the owner of a place's database. It gets a function that runs SQL and gives the last rows. */
export async function withDatabase({ env }, body) {
  if (env.DATABASE_URL) {
    const sql = postgres(env.DATABASE_URL, { max: 1, onnotice: () => {} });
    return await body(async (text) => [...await sql.unsafe(text)]).finally(() => sql.end());
  }
  const database = await PGlite.create(`${env.TENON_DATA_DIR}/pglite`);
  return await body(async (text) => (await database.exec(text)).at(-1).rows).finally(() => database.close());
}

/** Loads a release's dump, with the times that run out moved as though it had just been made. */
export async function loadUsedShop(place, release) {
  const age = `(now() - '${JSON.parse(read(`${release}.json`)).madeAt}')`;
  await withDatabase(place, async (run) => {
    await run(read(`${release}.sql`));
    await run(`
      update tenon.delayed set due_at = due_at + ${age};
      update tenon.inbox set due_at = due_at + ${age}, finished_at = finished_at + ${age};
      update tenon.idempotency set expires_at = expires_at + ${age}`);
    if (isPlain(release)) return;
    await run(`
      update tenon.readers set since = since + ${age}, running_until = running_until + ${age},
                               awaited_until = awaited_until + ${age};
      update identity.sessions set changed_at = changed_at + ${age}, ended_at = ended_at + ${age}`);
  });
}

/** Migrates and starts today's shop on that data, and checks that all is there and that each order ends as it should. */
export async function finishUsedShop(place, release) {
  const { tenants } = JSON.parse(read(`${release}.json`));
  const plain = isPlain(release);
  {
    const log = new Logger(() => {}, "silent");
    await using opened = await openOnlyDatabases(shop, { variables: place.env, migrates: true, log });
    const admin = createEventAdmin(shop.modules, opened.databases.map(({ driver }) => driver));
    const { outbox, delayed, consumers, setAside } = await admin.backlog();
    const { pending, dead } = consumers.find(({ consumer }) => consumer === "payments.charges");
    assert.deepEqual({ outbox, delayed, pending, dead }, { outbox: 2, delayed: 6, pending: 2, dead: 4 });
    assert.deepEqual(setAside.map(({ consumer }) => consumer), plain ? [] : ["reporting.tally"]);
    const garbled = await admin.list({ consumer: "reporting.tally", limit: 10 });
    assert.deepEqual(garbled.map(({ attributes }) => attributes.source), plain ? [] : ["/tills/7", "/tills/7"]);
    const keys = Object.values(tenants).flatMap(({ orders }) => [orders["dead-letter"].id, orders.unsendable?.id]);
    const letters = (await admin.list({ limit: 20 })).filter(({ key }) => keys.includes(key));
    for (const { id } of letters) assert.equal(await admin.replay({ id }), 1);
  }
  let aheadMs = 0;
  const till = otherSystem();
  await using app = await startApp({ ...shop, transport: till.transport }, {
    place,
    migrate: false,
    env: { ...PRODUCTION, ...SECRETS, TENON_TENANTS: "acme", TENON_EVENTS_POLL_INTERVAL: "50ms" },
    provide: [provide(Clock, { now: () => new Date(Date.now() + aheadMs) })],
  });
  const customers = Object.entries(tenants).map(([tenant, facts]) => {
    const caller = { id: facts.userId, roles: ["customer"] };
    const call = async (method, request, options) =>
      valueOf(await app.call(method, request, { caller, tenant, ...options }));
    const outcome = (name) =>
      until(async () => {
        const { status, rejectionReason } = (await call(Orders.getOrder, { id: facts.orders[name].id })).order;
        return status !== OrderStatus.PENDING && (RejectionReason[rejectionReason] ?? OrderStatus[status]);
      }, `the order "${name}" of ${tenant} to end`);
    return { ...facts, tenant, call, outcome };
  });

  if (!plain) {
    const { http } = await app.listen();
    for (const customer of customers) {
      await checkBelongings(http, customer);
      // This is a copy of one that was applied.
      await till.sell(customer.tenant, customer.productId, 64);
    }
  }
  for (const { outcome } of customers) {
    assert.equal(await outcome("out-of-stock"), "OUT_OF_STOCK");
    if (!plain) assert.equal(await outcome("unsendable"), "OUT_OF_STOCK");
    for (const name of ["confirmed", "dead-letter", "in-inbox", "in-outbox"]) {
      assert.equal(await outcome(name), "CONFIRMED", name);
    }
  }
  aheadMs = 11 * 60_000;
  for (const { tenant, call, outcome, productId, userId, orders } of customers) {
    assert.equal(await outcome("to-time-out"), "TIMED_OUT");
    for (const [idempotencyKey, { id, quantity }] of Object.entries(orders)) {
      const again = await call(Orders.placeOrder, { lines: [{ productId, quantity }] }, { idempotencyKey });
      assert.equal(again.order.id, id);
    }
    assert.equal((await call(Orders.listOrders, {})).orders.length, Object.keys(orders).length);

    // The quantities are powers of two, so any order that was lost or applied twice shows in the sum.
    const sold = 1 + 2 + 8 + 16 + (plain ? 0 : 32);
    const products = async () => (await call(Catalog.listProducts, {})).products;
    await until(async () => (await products())[0].stock === 100 - sold, "the stock to be given back");
    assert.deepEqual((await products()).map(({ name, description }) => [name, description]), [
      [`Scie à bois 🪚 ${tenant}`, 'It\'s "sharp";\n\t100% \\N steel'],
    ]);
    assert.equal((await call(Wallets.getWallet, {})).wallet.balanceCents, BigInt(10_000 - sold * 100));
    await until(async () => {
      const { sales } = await call(Reports.listSales, { productId }, { caller: ADMIN });
      return sales.reduce((sum, { quantity }) => sum + quantity, 0n) === BigInt(sold + (plain ? 0 : 64 + 128));
    }, "the sales to be reported");
    assert.equal((await call(Identity.login, { email: "bo@example.com", password: PASSWORD })).user.id, userId);
  }
  const foreign = await app.call(Catalog.getProduct, { id: tenants.acme.productId }, { caller: ADMIN });
  assert.equal(outcomeOf(foreign), "NOT_FOUND");
  assert.deepEqual(app.logs.filter(({ level }) => level === "error"), []);
}
