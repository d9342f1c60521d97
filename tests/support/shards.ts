import { globSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { QUICK, SLOW } from "./tiers.ts";

const TESTS = new URL("..", import.meta.url);
const find = (pattern) =>
  globSync(pattern, { cwd: fileURLToPath(TESTS), exclude: ["*/node_modules"] })
    .map((path) => path.replaceAll("\\", "/")).sort();

const COSTS = Object.assign({}, QUICK, ...Object.values(SLOW));
const costOf = (name) => COSTS[name] ?? 1;
const isSet = (setting) => !/^(|0|false)$/i.test(Deno.env.get(setting)?.trim() ?? "");

/** The test files to run, in `count` shares of about equal cost, and the reason for each one that is skipped. */
function deal(count) {
  const names = find("**/*.test.ts").map((path) => path.slice(0, -".test.ts".length));
  const gone = Object.keys(COSTS).filter((name) => !names.includes(name));
  if (gone.length > 0) throw new Error(`tests/support/tiers.ts names files that do not exist: ${gone.join(", ")}`);

  const all = isSet("TENON_TEST_ALL") || Deno.env.get("TENON_TEST_REQUIRE_SERVERS");
  const skipped = new Map(
    Object.entries(all ? {} : SLOW).flatMap(([reason, files]) => Object.keys(files).map((name) => [name, reason])),
  );
  const shares = Array.from({ length: count }, () => ({ cost: 0, names: [] }));
  for (const name of names.filter((name) => !skipped.has(name)).sort((a, b) => costOf(b) - costOf(a))) {
    const lightest = shares.reduce((least, share) => share.cost < least.cost ? share : least);
    lightest.cost += costOf(name);
    lightest.names.push(name);
  }
  return { shares, skipped };
}

/**
 * Registers one shard's share of all test files. Deno gives each file that it runs a new isolate, which would load and
 * compile the libraries again.
 */
export async function importShard(url) {
  const shards = find("shards/*.ts").map((path) => new URL(path, TESTS).href);
  const index = shards.indexOf(url);
  if (index < 0) throw new Error(`${url} is not in tests/shards`);
  const { shares, skipped } = deal(shards.length);
  for (const name of shares[index].names) await import(new URL(`${name}.test.ts`, TESTS).href);
  if (index > 0) return;
  for (const [name, reason] of skipped) {
    Deno.test.ignore(`tests/${name}.test.ts (slow: ${reason}; needs TENON_TEST_ALL=1)`, () => {});
  }
}
