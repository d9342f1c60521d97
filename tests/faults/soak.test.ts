import assert from "node:assert/strict";
import { trendsOf } from "../../scripts/soak/growth.ts";

const STEADY = { heap: 37, rss: 220, descriptors: 50, timers: 24, sessions: 11 };
const grown = (change) =>
  trendsOf(Array.from({ length: 100 }, (_, index) => ({ ...STEADY, ...change(index) })))
    .filter(({ grew }) => grew).map(({ name }) => name);

Deno.test("the soak names each figure that keeps growing, or that is missing", () => {
  for (const [name, value] of Object.entries(STEADY)) {
    assert.deepEqual(grown((index) => ({ [name]: value * (1 + index / 100) })), [name]);
    assert.deepEqual(grown(() => ({ [name]: undefined })), [name]);
  }
});

Deno.test("the soak takes neither the warm-up nor a spike for growth", () => {
  assert.deepEqual(grown((index) => ({ heap: Math.min(index, 20), timers: index === 99 ? 500 : 24 })), []);
});
