import assert from "node:assert/strict";
import { setImmediate } from "node:timers";
import { PgliteDriver } from "../../src/storage/drivers/pglite/driver.ts";
import { freshPlace } from "../support/places.ts";

Deno.test("a run of transactions on PGlite does not keep the rest of the process waiting", async () => {
  await using place = await freshPlace("pglite");
  const driver = await PgliteDriver.open(`${place.env.TENON_DATA_DIR}/pglite`);
  await using _closing = { [Symbol.asyncDispose]: () => driver.close() };
  let turned = false;
  setImmediate(() => turned = true);
  for (let index = 0; index < 3; index++) await driver.write({ sql: "select 1", params: [] });
  assert.ok(turned);
});
