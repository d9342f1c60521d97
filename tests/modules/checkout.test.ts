import assert from "node:assert/strict";
import { OrderStatus, RejectionReason } from "../../src/gen/shop/orders/v1/orders_pb.ts";
import { shop } from "../../src/main.ts";
import { range, testEverywhere, testOn, testOnServers } from "../messaging/rig.ts";
import { until, valueOf } from "../support/apps.ts";
import { addCustomer, addProduct, ADMIN, Catalog, Orders, Reports, violationsOf, Wallets } from "./shop.ts";

/** Starts the shop. Its `hold` keeps a step of checkout waiting. */
async function openShop(rig) {
  const held = new Map();
  const holding = (handler) =>
    handler.kind !== "consumer" ? handler : {
      ...handler,
      events: handler.events.map((each) => ({
        ...each,
        handle: async (event, context) => (await held.get(each.message.name), each.handle(event, context)),
      })),
    };
  const modules = shop.modules.map((module) => ({ ...module, handlers: module.handlers.map(holding) }));
  const app = await rig.launch({ ...shop, modules }, { TENON_TENANTS: "acme" });
  const as = (caller, tenant) => async (method, request = {}) =>
    valueOf(await app.call(method, request, { caller, tenant }));
  return {
    ...app,
    /** Holds back the handlers of an event, until the function that it gives is called. */
    hold(name) {
      const { promise, resolve } = Promise.withResolvers();
      held.set(name, promise);
      return resolve;
    },
    stock: async ({ id }, tenant) => (await as(ADMIN, tenant)(Catalog.getProduct, { id })).product.stock,
    sales: async ({ id }, tenant) =>
      (await as(ADMIN, tenant)(Reports.listSales, { productId: id })).sales
        .map(({ day, quantity, revenueCents }) => [day, quantity, revenueCents]),
    async customer(cents, tenant) {
      const caller = await addCustomer(app, cents, tenant);
      const call = as(caller, tenant);
      return {
        caller,
        buy: async (...lines) =>
          (await call(Orders.placeOrder, { lines: lines.map(([{ id }, quantity]) => ({ productId: id, quantity })) }))
            .order,
        cancel: ({ id }) => app.call(Orders.cancelOrder, { id }, { caller, tenant }),
        balance: async () => (await call(Wallets.getWallet)).wallet.balanceCents,
        outcome: ({ id }) =>
          until(async () => {
            const { status, rejectionReason } = (await call(Orders.getOrder, { id })).order;
            return status !== OrderStatus.PENDING && (RejectionReason[rejectionReason] ?? OrderStatus[status]);
          }),
      };
    },
    ledger: async ({ id }) =>
      (await app.sql(
        "select kind || ' ' || amount_cents as entry from payments.ledger where order_id = $1 order by kind",
        id,
      ))
        .map(({ entry }) => entry),
  };
}

const becomes = (read, expected) => until(async () => Deno.inspect(await read()) === Deno.inspect(expected), `${read}`);

testEverywhere("checkout", async (rig, t) => {
  const app = await openShop(rig);
  const ann = await app.customer(1000n);
  const saw = await addProduct(app, { cents: 100n, stock: 10 });
  const glue = await addProduct(app, { cents: 600n, stock: 2 });
  const books = async () => [await ann.balance(), await app.stock(saw), await app.stock(glue)];
  const UNTOUCHED = [1000n, 10, 2];

  await t.step("takes stock and money and reports the sale, and cancelling gives all back once", async () => {
    const order = await ann.buy([saw, 2], [glue, 1], [saw, 1]);
    assert.equal(order.status, OrderStatus.PENDING);
    assert.equal(await ann.outcome(order), "CONFIRMED");
    assert.deepEqual(await books(), [100n, 7, 1]);
    const day = new Date(Number(order.placedAt.seconds) * 1000).toISOString().slice(0, 10);
    await becomes(() => app.sales(saw), [[day, 3n, 300n]]);

    const answers = await Promise.all([ann.cancel(order), ann.cancel(order)]);
    assert.deepEqual(answers.map(({ failure }) => failure?.reason).sort(), ["ORDER_NOT_CANCELLABLE", undefined]);
    await becomes(books, UNTOUCHED);
    await becomes(() => app.sales(saw), []);
    assert.deepEqual(await app.ledger(order), ["CHARGE -900", "REFUND 900"]);
  });

  await t.step("rejects an order whose lines together exceed the stock, and takes nothing", async () => {
    const order = await ann.buy([saw, 1], [glue, 2], [glue, 1]);
    assert.equal(await ann.outcome(order), "OUT_OF_STOCK");
    assert.deepEqual(await books(), UNTOUCHED);
    assert.equal((await ann.cancel(order)).failure.reason, "ORDER_NOT_CANCELLABLE");
  });

  await t.step("rejects an order that the wallet cannot pay, and releases its stock", async () => {
    assert.equal(await ann.outcome(await ann.buy([glue, 2])), "INSUFFICIENT_FUNDS");
    await becomes(books, UNTOUCHED);
  });

  for (const stage of ["OrderPlaced", "StockRequested", "StockReserved", "PaymentRequested", "PaymentTaken"]) {
    await t.step(`undoes an order that is cancelled while ${stage} waits`, async () => {
      const release = app.hold(stage);
      const order = await ann.buy([saw, 1]);
      await until(async () =>
        (await app.sql("select from tenon.inbox where envelope ->> 'type' like $1", `%.${stage}`)).length
      );
      valueOf(await ann.cancel(order));
      release();
      await until(async () =>
        (await app.sql("select from catalog.reservations where order_id = $1 and released", order.id)).length
      );
      await app.settle();
      await becomes(books, UNTOUCHED);
      assert.deepEqual([await ann.outcome(order), await app.sales(saw)], ["CANCELLED", []]);
    });
  }

  await t.step("rejects an order after ten minutes, and refunds a payment that comes later", async () => {
    const release = app.hold("PaymentRequested");
    const order = await ann.buy([saw, 4]);
    await until(async () =>
      (await app.admin.backlog()).consumers.some((row) => /^pay/.test(row.consumer) && row.pending)
    );
    rig.advance(601_000);
    app.bus.poll();
    assert.equal(await ann.outcome(order), "TIMED_OUT");
    release();
    await becomes(() => app.ledger(order), ["CHARGE -400", "REFUND 400"]);
    await becomes(books, UNTOUCHED);
  });

  await t.step("does not wait for reporting, and keeps tenants apart", async () => {
    const release = app.hold("OrderConfirmed");
    const [bo, plane] = [await app.customer(500n, "acme"), await addProduct(app, { stock: 5 }, "acme")];
    for (const _ of range(2)) assert.equal(await bo.outcome(await bo.buy([plane, 1])), "CONFIRMED");
    assert.deepEqual([await bo.balance(), await app.stock(plane, "acme"), await app.sales(plane, "acme")], [
      300n,
      3,
      [],
    ]);
    release();
    await until(async () => (await app.sales(plane, "acme"))[0]?.[1] === 2n);
    assert.deepEqual(await app.sales(plane), []);
  });

  const MAX = 2n ** 63n - 1n;
  const noEventFails = async () => {
    await app.settle();
    assert.deepEqual(await app.sql("select consumer, error from tenon.inbox where error is not null"), []);
  };

  await t.step("takes no credit that would leave a wallet without room for its refunds", async () => {
    const [cy, gem] = [await app.customer(2n ** 62n), await addProduct(app, { cents: 2n ** 62n })];
    const credit = (amountCents) =>
      app.call(Wallets.creditWallet, { userId: cy.caller.id, amountCents }, { caller: ADMIN });
    const order = await cy.buy([gem, 1]);
    assert.equal(await cy.outcome(order), "CONFIRMED");
    const answers = [await credit(2n ** 62n), await credit(2n ** 62n - 1n), await credit(1n)];
    valueOf(await cy.cancel(order));
    await noEventFails();
    const REFUSED = ["amountCents BALANCE_TOO_LARGE"];
    assert.deepEqual(answers.map(violationsOf), [REFUSED, undefined, REFUSED]);
    await becomes(cy.balance, MAX);
  });

  await t.step("reports revenue beyond 64 bits as the most that they hold, and loses none of it", async () => {
    const [price, buyers] = [2n ** 62n - 1n, []];
    const gem = await addProduct(app, { cents: price });
    // The orders must fall on one day.
    rig.advance(86_400_000 - rig.clock.now() % 86_400_000);
    for (const _ of range(3)) {
      const buyer = await app.customer(price);
      const order = await buyer.buy([gem, 1]);
      assert.equal(await buyer.outcome(order), "CONFIRMED");
      buyers.push(() => buyer.cancel(order));
    }
    await noEventFails();
    const sold = async () => (await app.sales(gem))[0].slice(1);
    await becomes(sold, [3n, MAX]);
    valueOf(await buyers[0]());
    await becomes(sold, [2n, 2n * price]);
  });

  await t.step("releases stock up to the most that 32 bits hold", async () => {
    const [di, nail] = [await app.customer(1000n), await addProduct(app, { cents: 1n })];
    const order = await di.buy([nail, 1000]);
    assert.equal(await di.outcome(order), "CONFIRMED");
    // As after a restock to the limit, and the return of 23,000 large orders.
    await app.sql("update catalog.products set stock = $1 where id = $2", 2 ** 31 - 10, nail.id);
    valueOf(await di.cancel(order));
    await noEventFails();
    await becomes(() => app.stock(nail), 2 ** 31 - 1);
  });

  await t.step("keeps a ledger that cannot be changed, and leaves no dead letter", async () => {
    for (const change of ["update % set amount_cents = 0", "delete from %", "truncate %"]) {
      await assert.rejects(app.sql(change.replace("%", "payments.ledger")), /append-only/);
    }
    assert.deepEqual(await app.admin.list({ limit: 1 }), []);
  });
});

testOnServers("two instances", async (rig, t) => {
  const apps = [await openShop(rig), await openShop(rig)];

  await t.step("sell the last items once, in whichever order the lines name them", async () => {
    const customers = [await apps[0].customer(10_000n), await apps[1].customer(10_000n)];
    const lines = [[await addProduct(apps[0], { stock: 5 }), 1], [await addProduct(apps[0], { stock: 5 }), 1]];
    const outcomes = await Promise.all(
      range(16).map(async (n) => {
        const customer = customers[n % 2];
        return await customer.outcome(await customer.buy(...n % 4 < 2 ? lines : lines.toReversed()));
      }),
    );
    assert.deepEqual(outcomes.sort(), [...Array(5).fill("CONFIRMED"), ...Array(11).fill("OUT_OF_STOCK")]);
    assert.equal(await customers[0].balance() + await customers[1].balance(), 19_000n);
    assert.deepEqual(await apps[0].sql("select error from tenon.inbox where attempts > 1"), []);
  });

  await t.step("tell a watcher on one of what the other has changed", async () => {
    const ann = await apps[0].customer(100n);
    const releases = apps.map((app) => app.hold("PaymentTaken"));
    const order = await ann.buy([await addProduct(apps[0]), 1]);
    const told = [];
    for await (const result of apps[1].call(Orders.watchOrder, { id: order.id }, { caller: ann.caller })) {
      told.push(OrderStatus[valueOf(result).order.status]);
      if (told.at(-1) === "PENDING") releases.forEach((release) => release());
      if (told.at(-1) === "CONFIRMED") valueOf(await ann.cancel(order));
    }
    assert.deepEqual(told, ["PENDING", "CONFIRMED", "CANCELLED"]);
  });
});

testOn(["PostgreSQL"], "a request that is replayed after its order was given up takes nothing", async (rig) => {
  const app = await openShop(rig);
  const [ann, saw] = [await app.customer(1000n), await addProduct(app, { stock: 10 })];
  for (
    const [table, consumer] of [["catalog.reservations", "catalog.stock"], ["payments.ledger", "payments.charges"]]
  ) {
    await app.sql(`alter table ${table} add constraint broken check (false) not valid`);
    const order = await ann.buy([saw, 1]);
    await until(async () => {
      await app.sql("update tenon.inbox set due_at = now() where state = 'pending' and error is not null");
      app.bus.poll();
      return (await app.admin.list({ consumer, limit: 1 })).length;
    });
    await app.sql(`alter table ${table} drop constraint broken`);
    rig.advance(601_000);
    await app.settle();
    assert.equal(await app.admin.replay({ consumer }), 1);
    await app.settle();
    assert.deepEqual([await ann.outcome(order), await ann.balance(), await app.stock(saw)], ["TIMED_OUT", 1000n, 10]);
  }
});
