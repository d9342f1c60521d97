// Sells through the shop while its processes, its broker and its connections fail, and then checks the books.
import { parseArgs } from "node:util";
import { planFaults, runCampaign, type Size } from "./campaign.ts";
import { check, countOutcomes, waitForCalm } from "./checks.ts";
import { Client } from "./client.ts";
import { startFleet, type Topology } from "./fleet.ts";
import { startLossyLink } from "./lossy-link.ts";
import { Market } from "./market.ts";
import { startPostgres } from "./postgres-server.ts";
import { startRabbitmq } from "./rabbitmq-server.ts";
import { Random } from "./random.ts";
import { runOnSite, type Site } from "./site.ts";

const USAGE = "Usage: deno task chaos [--short] [--seed TEXT] [--topology monolith|split] [--no-inbox]";
const FULL: Size = { orders: 2000, kills: 20, brokerRestarts: 3, cuts: 6, lostAnswers: 4 };
const SHORT: Size = { orders: 300, kills: 3, brokerRestarts: 1, cuts: 2, lostAnswers: 2 };
const LIMIT_MS = 20 * 60_000;

interface Options {
  readonly size: Size;
  readonly seed: string;
  readonly topology: Topology;
  readonly inbox: boolean;
}

function readOptions(): Options {
  try {
    const { values: { short, seed, topology, "no-inbox": noInbox } } = parseArgs({
      args: Deno.args,
      options: {
        short: { type: "boolean" },
        seed: { type: "string", default: "1" },
        topology: { type: "string", default: "monolith" },
        "no-inbox": { type: "boolean" },
      },
    });
    if (topology !== "monolith" && topology !== "split") throw new Error(`There is no topology "${topology}".`);
    return { size: short ? SHORT : FULL, seed, topology, inbox: !noInbox };
  } catch (error) {
    console.error(`${(error as Error).message}\n${USAGE}`);
    Deno.exit(2);
  }
}

/** Answers whether every check holds. */
async function run(site: Site, { size, seed, topology, inbox }: Options): Promise<boolean> {
  console.log(`Seed ${seed}, ${topology}, ${size.orders} orders${inbox ? "" : ", without the inbox"}`);
  const database = await startPostgres(site);
  const broker = await startRabbitmq(site);
  const link = await startLossyLink(site, broker.port);
  const fleet = await startFleet(site, { topology, databaseUrl: database.url, amqpUrl: link.url });
  if (!inbox) await database.sql`alter table tenon.inbox drop constraint inbox_once`;

  const targets = { database, broker, link, fleet };
  const random = new Random(seed);
  const client = new Client(fleet.doors);
  const market = new Market(client);
  await market.open(fleet.admin, size.orders, random);
  await runCampaign(market, size.orders, planFaults(size, targets, random));
  await waitForCalm(targets);

  const list = (counts: Map<string, number>): string => [...counts].map((entry) => entry.join(" ")).join(", ");
  console.log(`\nOrders: ${list(await countOutcomes(targets))}`);
  console.log(`Calls sent again: ${list(client.retries) || "none"}. Answers lost on purpose: ${link.lost}\n`);
  const results = Object.entries(await check(market, targets));
  for (const [promise, breaches] of results) {
    console.log(breaches.length === 0 ? `ok      ${promise}` : `FAILED  ${promise} (${breaches.length})`);
    for (const breach of breaches.slice(0, 3)) console.log(`        ${JSON.stringify(breach)}`);
  }
  return results.every(([, breaches]) => breaches.length === 0);
}

const options = readOptions();
await runOnSite("chaos", LIMIT_MS, (site) => run(site, options));
