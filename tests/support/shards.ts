import { globSync } from "node:fs";
import { fileURLToPath } from "node:url";

const TESTS = new URL("..", import.meta.url);
const find = (pattern) =>
  globSync(pattern, { cwd: fileURLToPath(TESTS), exclude: ["*/node_modules"] }).map((path) => new URL(path, TESTS).href)
    .sort();

/** The slowest files, in order. They are dealt first, so that the shards end at about the same time. */
const SLOWEST = `
  frontend/frontend
  cli/tables cli/merge cli/add-version host/processes modules/checkout cli/events messaging/inbox/instances cli/add
  split/restarts messaging/sagas/sagas modules/identity messaging/inbox/time console/browser faults/outages input/shop
  modules/catalog stored-data/move-data console/shop modules/search messaging/inbox/delivery cli/check
  modules/who-may-do-what split/edge host/operations console/process split/deployment testing/harness
`.trim().split(/\s+/).map((name) => new URL(`${name}.test.ts`, TESTS).href);

/**
 * Registers one shard's share of all test files. Deno gives each file that it runs a new isolate, which would load and
 * compile the libraries again.
 */
export async function importShard(url) {
  const shards = find("shards/*.ts");
  if (!shards.includes(url)) throw new Error(`${url} is not in tests/shards`);
  const turns = [...shards, ...shards.toReversed()];
  for (const [index, file] of [...new Set([...SLOWEST, ...find("**/*.test.ts")])].entries()) {
    if (turns[index % turns.length] === url) await import(file);
  }
}
