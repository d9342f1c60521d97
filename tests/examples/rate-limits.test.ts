import assert from "node:assert/strict";
import { ann, moduleOf } from "../mediator/fixtures.ts";
import { outcomeOf, startApp } from "../support/apps.ts";
import { search } from "./rate-limits.ts";

Deno.test("the manual's search refuses a caller's sixth call in a minute", async () => {
  await using app = await startApp({ modules: [moduleOf("catalog", [search])] });
  const outcomes = await Array.fromAsync(
    Array(6),
    async () => outcomeOf(await app.call(search.method, {}, { caller: ann })),
  );
  assert.deepEqual(outcomes, [...Array(5).fill("OK"), "RESOURCE_EXHAUSTED"]);
});
