// Uses the shop, stops it with work under way, and dumps its database. A release's dump is made once and never again.
// Usage: DATABASE_URL=... deno run -A tests/stored-data/make-fixture.ts 0.2.0
// Use the oldest supported PostgreSQL and its pg_dump, so that every supported one can load the dump.

import assert from "node:assert/strict";
import { OrderConfirmedSchema } from "../../src/gen/shop/orders/v1/events_pb.ts";
import { OrderStatus } from "../../src/gen/shop/orders/v1/orders_pb.ts";
import { shop } from "../../src/main.ts";
import { UnsendableEvent } from "../../src/messaging/transports/unsendable.ts";
import { addProduct, ADMIN, Catalog, Identity, Orders, PASSWORD, PRODUCTION, Wallets } from "../modules/shop.ts";
import { startApp, until, valueOf } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { makeBelongings, SECRETS } from "./belongings.ts";
import { otherSystem } from "./other-system.ts";

const [release] = Deno.args;
assert.match(release ?? "", /^\d+\.\d+\.\d+$/, "Name the release, such as 0.1.0");

await using place = await freshPlace("postgres");
const env = { ...PRODUCTION, ...SECRETS, TENON_TENANTS: "acme", TENON_EVENTS_HANDLER_GRACE: "1ms" };
const open = (application) => startApp(application, { place, env });
const count = async (rows) => Number((await place.sql.unsafe(`select count(*) from ${rows}`))[0].count);
const quiet = (pending = 0) =>
  until(async () =>
    await count("(select from tenon.outbox union all select from tenon.inbox where state = 'pending') e") === pending
  );
const withConsumer = (application, name, change) => ({
  ...application,
  modules: application.modules.map((module) => ({
    ...module,
    handlers: module.handlers.flatMap((each) => each.kind === "consumer" && each.name === name ? change(each) : each),
  })),
});
/** As after a rollback to a release that did not report sales. */
const rolledBack = withConsumer(shop, "tally", (each) => ({
  ...each,
  events: each.events.filter(({ type }) => type !== OrderConfirmedSchema.typeName),
}));

const BUYER = "bo@example.com";
const tenants = { default: { orders: {} }, acme: { orders: {} } };

/** Places an order in each tenant, with its name as the idempotency key. */
async function order(app, name, quantity) {
  for (const [tenant, { productId, userId, orders }] of Object.entries(tenants)) {
    const options = { caller: { id: userId, roles: ["customer"] }, tenant, idempotencyKey: name };
    const { id } = valueOf(await app.call(Orders.placeOrder, { lines: [{ productId, quantity }] }, options)).order;
    orders[name] = { id, quantity };
  }
}

{
  const till = otherSystem();
  await using app = await open({ ...shop, transport: till.transport });
  for (const [tenant, facts] of Object.entries(tenants)) {
    const admin = { caller: ADMIN, tenant };
    const product = { name: `Scie à bois 🪚 ${tenant}`, description: 'It\'s "sharp";\n\t100% \\N steel', stock: 100 };
    facts.productId = (await addProduct(app, product, tenant)).id;
    valueOf(await app.call(Catalog.deleteProduct, { id: (await addProduct(app, {}, tenant)).id }, admin));
    const account = { email: BUYER, password: PASSWORD, name: "Bo" };
    facts.userId = valueOf(await app.call(Identity.register, account, { tenant })).user.id;
    valueOf(await app.call(Wallets.creditWallet, { userId: facts.userId, amountCents: 10_000n }, admin));
    await till.sell(tenant, facts.productId, 64);
    await till.garble(tenant);
  }
  await order(app, "confirmed", 1);
  await order(app, "out-of-stock", 1000);
  await quiet();
  const { id } = tenants.default.orders.confirmed;
  assert.equal(valueOf(await app.call(Orders.getOrder, { id }, { caller: ADMIN })).order.status, OrderStatus.CONFIRMED);
}
{
  await using app = await open(rolledBack);
  await order(app, "set-aside", 32);
  await until(async () => await count("tenon.inbox where lane = tenon.aside(consumer, envelope ->> 'type')") === 2);
  await quiet(2);
}
{
  const handle = () => Promise.reject(new Error("The bank is closed"));
  await using app = await open(
    withConsumer(
      rolledBack,
      "charges",
      (each) => ({ ...each, attempts: 1, events: each.events.map((on) => ({ ...on, handle })) }),
    ),
  );
  await order(app, "dead-letter", 2);
  await order(app, "to-time-out", 4);
  await quiet(2);
}
{
  // Its subscription stays, so events gather in its inbox.
  await using app = await open(withConsumer(rolledBack, "charges", () => []));
  await order(app, "in-inbox", 8);
  await until(async () => await count("tenon.inbox where state = 'pending' and consumer = 'payments.charges'") === 2);
  await quiet(4);
}
{
  const publish = ([first]) => Promise.reject(new UnsendableEvent(first, "the broker takes nothing so large"));
  const transport = () => ({ isUp: () => true, publish, close: () => Promise.resolve() });
  await using app = await open({ ...withConsumer(rolledBack, "charges", () => []), transport });
  await order(app, "unsendable", 1000);
  await quiet(4);
}
{
  const down = () => ({ isUp: () => false, publish: () => Promise.reject(), close: () => Promise.resolve() });
  const { transport, sell } = otherSystem(down);
  await using app = await open({ ...withConsumer(rolledBack, "charges", () => []), transport });
  await order(app, "in-outbox", 16);
  const { http } = await app.listen();
  for (const [tenant, facts] of Object.entries(tenants)) {
    // With no handler here, it is stored as it came.
    await sell(tenant, facts.productId, 128);
    facts.belongings = await makeBelongings(app, http, { tenant, productId: facts.productId, buyer: BUYER });
  }
}

const dump = await new Deno.Command("pg_dump", {
  args: ["--rows-per-insert=100", "--no-owner", "--no-privileges", place.env.DATABASE_URL],
  stderr: "inherit",
}).output();
assert.ok(dump.success);
// Without pg_dump's headings, and without the commands that only psql knows.
const sql = new TextDecoder().decode(dump.stdout).replace(
  /^--\n(-- .*\n)+--\n|^\\(un)?restrict .*\n|^-- Dumped .*\n/gm,
  "",
)
  // Dead letters keep their stacks, which name the checkout's folder.
  .replaceAll(new URL("../../", import.meta.url).href, "file:///app/")
  .replace(/;\n{3,}/g, ";\n\n").trim();
const write = (extension, text) =>
  Deno.writeTextFile(new URL(`fixtures/${release}.${extension}`, import.meta.url), `${text}\n`, { createNew: true });
await write("sql", sql);
await write("json", JSON.stringify({ madeAt: new Date(), tenants }, null, 2));
