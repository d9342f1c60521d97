// Keeps the shop under a light, mixed load, and checks that what its process holds does not grow.
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { Child } from "../chaos/child.ts";
import { denoRun, isLive, prepareShop } from "../chaos/production.ts";
import { Random } from "../chaos/random.ts";
import { runOnSite, type Site } from "../chaos/site.ts";
import { brokersAtHand, LODGED_BROKERS } from "../lodged-brokers.ts";
import { trendsOf, type Vitals } from "./growth.ts";
import { lodge, type Servers } from "./lodging.ts";
import { planVisits, type Visit } from "./visits.ts";

const USAGE = `Usage: deno task soak [--minutes N] [--transport rabbitmq|nats] [--leak]
  with DATABASE_URL, REDIS_URL, and AMQP_URL or NATS_URL set`;
const VISITS_PER_SECOND = 30;
const ROUND_SECONDS = 5;

interface Options {
  readonly minutes: number;
  readonly leak: boolean;
  readonly servers: Servers;
}

function readOptions(): Options {
  try {
    const { values } = parseArgs({
      args: Deno.args,
      options: {
        minutes: { type: "string", default: "10" },
        transport: { type: "string" },
        leak: { type: "boolean", default: false },
      },
    });
    const minutes = Number(values.minutes);
    if (!(minutes >= 0.5 && minutes <= 1440)) throw new Error("--minutes must be from 0.5 to 1440.");
    const { transport, leak } = values;
    if (transport !== undefined && !Object.hasOwn(LODGED_BROKERS, transport)) {
      throw new Error(`--transport is rabbitmq or nats, not "${transport}".`);
    }
    const { DATABASE_URL, REDIS_URL } = Deno.env.toObject();
    const found = [...brokersAtHand()].find(([name]) => name === (transport ?? name));
    if (!DATABASE_URL || !REDIS_URL || !found) throw new Error("The soak needs all three servers.");
    return {
      minutes,
      leak,
      servers: { DATABASE_URL, REDIS_URL, broker: LODGED_BROKERS[found[0]], brokerUrl: found[1] },
    };
  } catch (error) {
    console.error(`${(error as Error).message}\n${USAGE}`);
    Deno.exit(2);
  }
}

/** Begins the visits at an even pace, waits for them all, and gives what went wrong. */
async function runRound(visits: readonly Visit[], gapMs: number): Promise<string[]> {
  const failures = await Promise.all(visits.map(async ({ name, run }, index) => {
    await sleep(index * gapMs);
    return await run().then(() => [], (error) => [`${name}: ${error}`]);
  }));
  return failures.flat();
}

/** Answers whether nothing grew and nothing failed. */
async function run(site: Site, { minutes, leak, servers }: Options): Promise<boolean> {
  const { folder, ports, cleanup } = site;
  console.log(`Events go through the broker at ${servers.broker.setting}`);
  const { sql, settings: lodging } = await lodge(site, servers);
  const { admin, settings } = await prepareShop(site, { ...lodging, DATABASE_POOL_SIZE: "10", JWT_TTL: "2d" });
  const [port, grpcPort, vitalsPort] = [ports.take(), ports.take(), ports.take()];
  const env = { ...settings, PORT: `${port}`, GRPC_PORT: `${grpcPort}`, SOAK_PORT: `${vitalsPort}` };
  const command = denoRun("scripts/soak/server.ts", "--v8-flags=--expose-gc");
  await cleanup.use(new Child({ name: "shop", folder, command, env: { ...env, SOAK_LEAK: leak ? "1" : "" } }))
    .start(() => isLive(port));

  const random = new Random("soak");
  const doors = { http: `http://127.0.0.1:${port}`, grpc: `http://127.0.0.1:${grpcPort}` };
  const mix = (await planVisits(doors, admin, random)).flatMap((visit) => Array<Visit>(visit.share).fill(visit));
  const round = Array.from({ length: VISITS_PER_SECOND * ROUND_SECONDS }, (_, index) => mix[index % mix.length]);
  const sample = async (): Promise<Vitals> => {
    const [{ sessions }] = await sql`
      select count(*)::int as sessions from pg_stat_activity
       where datname = current_database() and application_name = 'tenon'`;
    return { ...await (await fetch(`http://127.0.0.1:${vitalsPort}`)).json(), sessions };
  };

  // All at once, so that the pools on both sides are full before the first sample.
  const failures = await runRound(round, 0);
  const samples: Vitals[] = [];
  const figure = (value: number): number => Number(value.toFixed(1));
  for (const began = Date.now(); Date.now() - began < minutes * 60_000;) {
    failures.push(...await runRound(random.shuffle(round), 1000 / VISITS_PER_SECOND));
    samples.push(await sample());
    const figures = Object.entries(samples.at(-1)!).map(([name, value]) => `${name} ${figure(value)}`);
    console.log(`${Math.round((Date.now() - began) / 1000)} s: ${figures.join(", ")}, failures ${failures.length}`);
  }

  const verdict = (failed: boolean, text: string): void => console.log(`${failed ? "FAILED" : "ok    "}  ${text}`);
  const trends = trendsOf(samples);
  console.log();
  for (const { name, early, late, allowed, grew } of trends) {
    verdict(grew, `${name}: from ${figure(early)} to ${figure(late)}, and may add ${allowed}`);
  }
  verdict(failures.length > 0, `${failures.length} of ${(samples.length + 1) * round.length} visits failed`);
  for (const failure of [...new Set(failures)].slice(0, 10)) console.log(`        ${failure}`);
  return failures.length === 0 && !trends.some(({ grew }) => grew);
}

const options = readOptions();
await runOnSite("soak", (options.minutes + 5) * 60_000, (site) => run(site, options));
