import { start } from "@tenon/core";
import assert from "node:assert/strict";
import { openOnlyDatabases } from "../../src/host/composition/only-databases.ts";
import { Logger } from "../../src/mediator/observe/log.ts";
import { freshPlace } from "./places.ts";

/**
 * Starts an application in a fresh place, or in `place`. Beside what `start` gives, it has `logs`, `place`, and
 * `graphql(query, { variables, token, headers, path })`, which needs no socket and adds `status` and `headers`.
 */
export async function startApp(application, { database = "none", place, env, provide, migrate = true } = {}) {
  await using cleanup = new AsyncDisposableStack();
  const migrated = !place && migrate && !movesModules(env) ? application.modules : undefined;
  place ??= cleanup.use(await freshPlace(database, { migrated }));
  const logs = [];
  if (migrate && !(migrated && database === "pglite") && /production/i.test(env?.TENON_ENV)) {
    await migrateDatabases(application, { ...place.env, ...env });
  }
  const app = cleanup.use(
    await start(application, { env: { ...place.env, ...env }, provide, log: (record) => logs.push(record) }),
  );
  const owned = cleanup.move();
  return {
    ...app,
    logs,
    place,
    async graphql(query, { variables, token, headers, path = "/graphql" } = {}) {
      const response = await app.fetch(
        new Request(`http://localhost${path}`, {
          method: "POST",
          headers: { "content-type": "application/json", ...token && { authorization: `Bearer ${token}` }, ...headers },
          body: JSON.stringify({ query, variables }),
        }),
      );
      return { ...await response.json(), status: response.status, headers: response.headers };
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

/** Whether settings keep some module's tables out of a place's database. */
export function movesModules(env = {}) {
  return Object.keys(env).some((name) => /^(TENON_MODULES|DATABASE_URL)/.test(name));
}

/** What `tenon migrate` does. Production needs it before its first start. */
export async function migrateDatabases(application, variables) {
  await using _opened = await openOnlyDatabases(application, {
    variables,
    migrates: true,
    log: new Logger(() => {}, "silent"),
  });
}

/** The value of a result that must be a success. */
export function valueOf(result) {
  assert.ok(result.ok, `expected a success, got ${JSON.stringify(result.failure)}`);
  return result.value;
}

/** "OK", or the failure's code. */
export function outcomeOf(result) {
  return result.ok ? "OK" : result.failure.code;
}

/** Waits until `condition` gives something truthy, and returns that. */
export async function until(condition, what = String(condition), limitMs = 30_000) {
  for (const end = Date.now() + limitMs; Date.now() < end; await new Promise((resolve) => setTimeout(resolve, 10))) {
    const value = await condition();
    if (value) return value;
  }
  assert.fail(`timed out waiting for ${what}`);
}
