import { type Broker, startBroker } from "../brokers.ts";
import { checkBooks, countOutcomes, listCounts, type Results, SET_ASIDE, waitForCalm } from "../checks.ts";
import { Market } from "../market.ts";
import { startPostgres } from "../postgres-server.ts";
import { productionSettings } from "../production.ts";
import { Random } from "../random.ts";
import type { Site } from "../site.ts";
import { waitFor } from "../waiting.ts";
import { Deployment } from "./deployment.ts";
import { NEIGHBOUR, openNeighbour } from "./neighbour.ts";
import { buildNextRelease, copyShop, CURRENT, type Release } from "./releases.ts";
import { BATCH, Traffic } from "./traffic.ts";

export interface UpgradeOptions {
  readonly seed: string;
  readonly transport: Broker | "database";
  /** Row-level security binds a plain owner, while a superuser's handlers take another role. */
  readonly user: "superuser" | "owner";
  /** Another checkout of Tenon to begin on. */
  readonly from: string | undefined;
  /** How many orders each release takes while it runs alone. */
  readonly ordersPerRelease: number;
}

/** The releases in their order. One that comes a second time is a rollback. */
async function planReleases(site: Site, next: Release, from: string | undefined): Promise<Release[]> {
  if (from === undefined) return [CURRENT, next, CURRENT];
  const older = { name: "the older checkout", tenon: from, shop: from };
  // Tenon 0.1 does not start on a module's migration that it lacks, so the way back to it comes before those.
  return [older, await copyShop(site, "its shop on this Tenon", from), older, next, CURRENT];
}

/** Takes three instances under load to the next release and back. */
export async function runUpgrade(site: Site, options: UpgradeOptions): Promise<Results> {
  const { seed, transport, user, from, ordersPerRelease } = options;
  const [database, broker, next] = await Promise.all([
    startPostgres(site),
    transport === "database" ? undefined : startBroker(site, transport),
    buildNextRelease(site),
  ]);
  const { sql } = database;
  const { admin, settings } = productionSettings(site, {
    DATABASE_URL: user === "owner" ? await database.addOwner() : database.url,
    ...broker?.settingsAt(broker.port),
    TENON_TENANTS: NEIGHBOUR,
    // After the rollback, a sale waits this long behind an event that only the next release knew.
    TENON_EVENTS_HANDLER_GRACE: "8s",
  });
  const [first, ...later] = await planReleases(site, next, from);
  const deployment = new Deployment(site, settings);
  const { balancer } = deployment;
  await deployment.migrate(first);
  await deployment.start(first);
  const neighbour = await openNeighbour(balancer, admin);
  const market = new Market(balancer, new Random(seed));
  await market.open(admin, BATCH);

  const traffic = new Traffic(market, neighbour);
  site.cleanup.defer(() => traffic.stop());
  const say = (step: string): void => console.log(`Order ${market.acknowledged.length}: ${step}`);
  let ofNext: string[] = [];
  const unhandled = () => sql`select unnest(${ofNext}::text[]) as id except select order_id from reporting.placements`;
  await traffic.next(ordersPerRelease);
  for (const release of later) {
    const isBack = release === first || release === CURRENT;
    if (!isBack) {
      say(`migrate for ${release.name}`);
      await deployment.migrate(release);
    }
    say(`roll ${isBack ? "back " : ""}to ${release.name}`);
    await deployment.rollTo(release);
    const orders = await traffic.next(ordersPerRelease);
    if (release !== next) continue;
    ofNext = orders;
    await waitFor("the new handler", async () => (await unhandled()).length === 0, 60_000)
      .catch((error) => console.log(error.message));
  }
  await traffic.stop();
  await waitForCalm({ database, broker });

  const applied = (await sql`select order_id from reporting.placements`).map((row) => row.order_id);
  const aside = await sql.unsafe(`
    select consumer, envelope ->> 'type' as type, envelope ->> 'key' as id from tenon.inbox where ${SET_ASIDE}`);
  const kept = new Set([...applied, ...aside.map(({ id }) => id)]);
  const sinceNext = await sql`
    select id from orders.orders
     where placed_at >= (select min(placed_at) from orders.orders where id = any (${ofNext}::text[]))`;
  console.log(`\nOrders: ${listCounts(await countOutcomes(database))}`);
  console.log(`Events for the new handler: ${applied.length} applied, ${aside.length} set aside after the rollback`);
  console.log(
    `Requests: ${balancer.calls}, the slowest in ${Math.round(balancer.slowestMs)} ms. ` +
      `Polls of the second tenant: ${traffic.polls}\n`,
  );
  return {
    "no request failed": balancer.failures,
    "every instance was ready until it was stopped, and then exited with 0": deployment.mishaps,
    ...await checkBooks(market, database, deployment.children),
    "the next release wrote its column, and its index is valid": await sql`
      select id from orders.orders where id = any (${ofNext}::text[]) and channel is null
      union all select 'no valid index' where not exists (
        select from pg_index where indexrelid = to_regclass('orders.orders_by_channel') and indisvalid)`,
    "the new handler applied the event of each order of its release, and none twice": [
      ...ofNext.length > 0 ? await unhandled() : ["there was no such order"],
      ...await sql`select order_id, count(*)::int from reporting.placements group by 1 having count(*) > 1`,
    ],
    "its later events are kept for its return, and no others are set aside": [
      ...sinceNext.filter(({ id }) => !kept.has(id)),
      ...aside.filter(({ consumer, type }) => consumer !== "reporting.tally" || !type.endsWith(".OrderPlaced")),
    ],
    "the second tenant saw its own rows, and none of the first": traffic.polls > 0 ? neighbour.surprises : ["no poll"],
  };
}
