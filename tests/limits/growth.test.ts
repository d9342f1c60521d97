import * as fc from "fast-check";
import assert from "node:assert/strict";
import { growthOf } from "./growth.ts";
import { repetitions, SHAPES } from "./repetitions.ts";
import { startServer } from "./wire.ts";

Deno.test("ten times the request costs about ten times as much, up to the body limit", async (t) => {
  await using server = await startServer({ TENON_LOG_LEVEL: "info" });
  const sample = await fc.sample(fc.constantFrom(...repetitions()), { seed: 1, numRuns: 12 });
  for (const [name, make] of new Map([...Object.entries(SHAPES), ...sample])) {
    await t.step(name, async () => {
      const { faults, ...costs } = await growthOf(server, make);
      assert.deepEqual(faults, [], JSON.stringify(costs));
    });
  }
});
