// Sells through the shop while its processes, its broker and its connections fail, and while it is upgraded. Then it
// checks the books.
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import type { Size } from "./campaign.ts";
import type { Results } from "./checks.ts";
import { runFaults } from "./faults.ts";
import { runOnSite, type Site } from "./site.ts";
import { runUpgrade } from "./upgrade/upgrade.ts";

const USAGE =
  `Usage: deno task chaos [--short] [--seed TEXT] [--only faults|upgrade] [--transport rabbitmq|nats|database]
  For the faults:  [--topology monolith|split] [--no-inbox]
  For the upgrade: [--user owner|superuser] [--from DIR]`;
const FULL: Size = { orders: 2000, kills: 20, brokerRestarts: 3, cuts: 6, lostAnswers: 4 };
const SHORT: Size = { orders: 300, kills: 3, brokerRestarts: 1, cuts: 2, lostAnswers: 2 };
const LIMIT_MS = 60 * 60_000;

/** Each has servers of its own. */
interface Part {
  readonly title: string;
  run(site: Site): Promise<Results>;
}

/** The one that a flag names, or else all. */
function chosen<const T extends string>(flag: string, value: string | undefined, all: readonly T[]): T[] {
  const found = all.filter((each) => value === undefined || each === value);
  if (found.length === 0) throw new Error(`--${flag} is ${all.join(" or ")}, not "${value}".`);
  return found;
}

function planParts(): Part[] {
  const { values } = parseArgs({
    args: Deno.args,
    options: {
      short: { type: "boolean" },
      seed: { type: "string", default: "1" },
      only: { type: "string" },
      topology: { type: "string" },
      "no-inbox": { type: "boolean" },
      transport: { type: "string" },
      user: { type: "string" },
      from: { type: "string" },
    },
  });
  const { short, seed } = values;
  const only = chosen("only", values.only, ["faults", "upgrade"]);
  const [topology] = chosen("topology", values.topology, ["monolith", "split"]);
  const [size, inbox] = [short ? SHORT : FULL, !values["no-inbox"]];
  const transports = chosen("transport", values.transport, ["rabbitmq", "database", "nats"]);
  const faults = transports.filter((transport) => transport !== "database").map((transport): Part => ({
    title: `Faults: seed ${seed}, transport ${transport}, ${topology}, ${size.orders} orders` +
      (inbox ? "" : ", without the inbox"),
    run: (site) => runFaults(site, { size, seed, topology, transport, inbox }),
  }));
  if (values.only === "faults" && faults.length === 0) throw new Error("The faults need a broker: rabbitmq or nats.");

  const from = values.from === undefined ? undefined : resolve(Deno.env.get("INIT_CWD") ?? ".", values.from);
  if (from && !["deno.json", "src/main.ts"].every((file) => existsSync(resolve(from, file)))) {
    throw new Error(`${from} is not a checkout of Tenon.`);
  }
  const users = chosen("user", values.user, ["owner", "superuser"]);
  // Tenon 0.1 has no NATS.
  const lacksNats = from !== undefined && !existsSync(resolve(from, "src/messaging/transports/nats"));
  if (lacksNats && values.transport === "nats") throw new Error(`The Tenon in ${from} has no transport for NATS.`);
  // Each transport and each user once, and not every pair of them.
  const upgrades = transports.filter((transport) => !lacksNats || transport !== "nats").map(
    (transport, index): Part => {
      const user = users[index % users.length];
      return {
        title: `Rolling upgrade: seed ${seed}, transport ${transport}, user ${user}${from ? `, from ${from}` : ""}`,
        run: (site) => runUpgrade(site, { seed, transport, user, from, ordersPerRelease: short ? 60 : 400 }),
      };
    },
  );
  return only.flatMap((part) => part === "faults" ? faults : upgrades.slice(0, short ? 1 : undefined));
}

/** Answers whether every check holds. */
async function runParts(site: Site, parts: readonly Part[]): Promise<boolean> {
  let holds = true;
  for (const [index, { title, run }] of parts.entries()) {
    console.log(`${index > 0 ? "\n" : ""}${title}`);
    const folder = `${site.folder}/${index + 1}`;
    await Deno.mkdir(folder);
    // PostgreSQL may run as another user.
    await Deno.chmod(site.folder, 0o711);
    await using cleanup = site.cleanup.use(new AsyncDisposableStack());
    for (const [promise, breaches] of Object.entries(await run({ ...site, folder, cleanup }))) {
      console.log(breaches.length === 0 ? `ok      ${promise}` : `FAILED  ${promise} (${breaches.length})`);
      for (const breach of breaches.slice(0, 3)) console.log(`        ${JSON.stringify(breach)}`);
      holds &&= breaches.length === 0;
    }
  }
  return holds;
}

let parts: Part[];
try {
  parts = planParts();
} catch (error) {
  console.error(`${(error as Error).message}\n${USAGE}`);
  Deno.exit(2);
}
await runOnSite("chaos", LIMIT_MS, (site) => runParts(site, parts));
