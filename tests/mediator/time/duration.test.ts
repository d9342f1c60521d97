import * as fc from "fast-check";
import assert from "node:assert/strict";
import { parseDuration, toMilliseconds } from "../../../src/mediator/time/duration.ts";

const UNITS = Object.entries({ "": 1n, ms: 1n, s: 1000n, m: 60_000n, h: 3_600_000n, d: 86_400_000n });

Deno.test("a decimal duration is its exact milliseconds, rounded up", async () => {
  await fc.assert(
    fc.property(fc.bigInt(1n, 10n ** 7n), fc.constantFrom(...UNITS), (hundredths, [unit, ms]) => {
      const text = `${hundredths / 100n}.${String(hundredths % 100n).padStart(2, "0")}${unit}`;
      assert.equal(parseDuration(text), Number((hundredths * ms + 99n) / 100n));
    }),
    { seed: 1, numRuns: 1000 },
  );
});

Deno.test("a whole number is that many milliseconds, and spaces and letter case do not count", async () => {
  await fc.assert(fc.property(fc.maxSafeNat().filter(Boolean), (ms) => parseDuration(ms) === ms), { seed: 2 });
  assert.equal(parseDuration(" 5 M "), 300_000);
});

Deno.test("anything but a duration above zero is refused", () => {
  for (const bad of [0, -1, NaN, Infinity, "", "0s", "-1s", "s", "1w", "1s 2ms", "1e3", `${"9".repeat(20)}d`]) {
    assert.throws(() => toMilliseconds(bad), /not a duration above zero/);
  }
});
