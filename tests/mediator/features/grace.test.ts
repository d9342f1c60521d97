import { ok } from "@tenon/core";
import assert from "node:assert/strict";
import { mock } from "node:test";
import { setImmediate } from "node:timers/promises";
import { startApp } from "../../support/apps.ts";
import { Alpha, alpha } from "../../support/probe.ts";
import { never } from "../fixtures.ts";

Deno.test("the 5 s after a cancellation", async (t) => {
  let commit, reached;
  const write = {
    handle(_request, context) {
      // Behind every context is an invocation. Its transaction commits when the test says so.
      context.frame.work.transaction = { commit: () => (reached(), commit.promise), rollback: async () => {} };
      return ok({});
    },
  };
  const writeMore = { handle: () => (reached(), never()), onCancel: never };
  await using app = await startApp({ modules: [alpha({ write, writeMore })] });

  /** Cancels a call that is under way. Gives a function that moves the timers on, and tells the answer so far. */
  async function cancelled(method) {
    commit = Promise.withResolvers();
    const leaving = new AbortController();
    let answer;
    await new Promise((resolve) => {
      reached = resolve;
      app.call(method, {}, { signal: leaving.signal }).then((result) => answer = result.failure?.reason ?? "OK");
    });
    mock.timers.enable({ apis: ["setTimeout"] });
    leaving.abort(new DOMException("Too late", "TimeoutError"));
    return async (ms) => (mock.timers.tick(ms), await setImmediate(), answer);
  }
  const step = (name, body) => t.step(name, () => body().finally(() => mock.timers.reset()));

  await step("a commit that ends within them gives its real outcome", async () => {
    const after = await cancelled(Alpha.write);
    assert.equal(await after(4999), undefined);
    commit.resolve();
    assert.equal(await after(0), "OK");
  });

  await step("a commit that outlasts them has an unknown outcome", async () => {
    const after = await cancelled(Alpha.write);
    assert.deepEqual([await after(4999), await after(100)], [undefined, "OUTCOME_UNKNOWN"]);
    commit.resolve();
  });

  await step("a finalizer that outlasts them leaves the cancellation", async () => {
    const after = await cancelled(Alpha.writeMore);
    assert.deepEqual([await after(4999), await after(100)], [undefined, "DEADLINE_EXCEEDED"]);
  });
});
