import assert from "node:assert/strict";
import { after } from "../../../src/mediator/time/timer.ts";

Deno.test("a long wait is made of steps of a minute, and can be stopped in any of them", () => {
  const real = { setTimeout, clearTimeout };
  const [steps, cleared] = [[], []];
  Object.assign(globalThis, {
    setTimeout: (run, ms) => steps.push({ run, ms }),
    clearTimeout: (id) => cleared.push(id),
  });
  try {
    const action = () => {};
    const stop = after(150_000, action);
    steps[0].run();
    steps[1].run();
    stop();
    assert.deepEqual([steps.map(({ ms }) => ms), steps[2].run, cleared], [[60_000, 60_000, 30_000], action, [3]]);
  } finally {
    Object.assign(globalThis, real);
  }
});
