import { type Broker, startBroker } from "./brokers.ts";
import { planFaults, runCampaign, type Size } from "./campaign.ts";
import { checkBooks, countOutcomes, listCounts, type Results, SET_ASIDE, waitForCalm } from "./checks.ts";
import { Client } from "./client.ts";
import { startFleet, type Topology } from "./fleet.ts";
import { startLossyLink } from "./lossy-link.ts";
import { Market } from "./market.ts";
import { startPostgres } from "./postgres-server.ts";
import { Random } from "./random.ts";
import type { Site } from "./site.ts";

export interface FaultOptions {
  readonly size: Size;
  readonly seed: string;
  readonly topology: Topology;
  readonly transport: Broker;
  readonly inbox: boolean;
}

/** Sells while the shop's processes, its broker and its connections fail. */
export async function runFaults(site: Site, options: FaultOptions): Promise<Results> {
  const { size, seed, topology, transport, inbox } = options;
  const database = await startPostgres(site);
  const broker = await startBroker(site, transport);
  const link = await startLossyLink(site, broker.port);
  const servers = { DATABASE_URL: database.url, ...broker.settingsAt(link.port) };
  const fleet = await startFleet(site, { topology, servers });
  if (!inbox) await database.sql`alter table tenon.inbox drop constraint inbox_once`;

  const targets = { database, broker, link, fleet };
  const random = new Random(seed);
  const client = new Client(fleet.doors);
  const market = new Market(client, random);
  await market.open(fleet.admin, size.orders);
  await runCampaign(market, size.orders, planFaults(size, targets, random));
  await waitForCalm(targets);

  console.log(`\nOrders: ${listCounts(await countOutcomes(database))}`);
  console.log(`Calls sent again: ${listCounts(client.retries) || "none"}. Answers lost on purpose: ${link.lost}\n`);
  return {
    ...await checkBooks(market, database, fleet.members.map(({ child }) => child)),
    "no event is set aside": await database.sql.unsafe(`select consumer from tenon.inbox where ${SET_ASIDE}`),
    "the campaign met copies of events": link.lost > 0 ? [] : ["no answer was lost"],
  };
}
