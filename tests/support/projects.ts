import { existsSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./places.ts";

/**
 * A folder of `tests` that has its own package.json, since its packages need other versions than Tenon's.
 * `test(name, body, register)` registers a test that is skipped, and says why, until they are installed.
 */
export function projectIn(folder) {
  const path = join(ROOT, "tests", folder);
  // npm writes this file last.
  const installed = existsSync(join(path, "node_modules/.package-lock.json"));
  const install = `npm ci --prefix tests/${folder}`;
  if (!installed && Deno.env.get("TENON_TEST_REQUIRE_SERVERS")) throw new Error(`Run "${install}": CI skips no test`);
  return {
    path,
    test: (name, body, register = Deno.test) =>
      installed ? register(name, body) : Deno.test.ignore(`${name} (needs ${install})`, body),
  };
}
