import * as fc from "fast-check";
import assert from "node:assert/strict";
import { inParts } from "../../src/messaging/envelope.ts";

Deno.test("a batch is stored in order, in parts that PostgreSQL can take", async () => {
  const sizes = fc.array(fc.constantFrom(0, 100, 1 << 20, 4 << 20), { maxLength: 200, size: "max" });
  const bytesOf = (envelopes) => envelopes.reduce((sum, { payload }) => sum + payload.length, 0);
  await fc.assert(
    fc.property(sizes, (lengths) => {
      const batch = lengths.map((length, id) => ({ id, payload: { length } }));
      const parts = inParts(batch);
      assert.deepEqual(parts.flat(), batch);
      assert.ok(parts.every((part) => part.length > 0 && bytesOf(part) <= 16 << 20));
      assert.ok(parts.length <= 1 + bytesOf(batch) / (12 << 20));
    }),
    { seed: 5, numRuns: 50 },
  );
});
