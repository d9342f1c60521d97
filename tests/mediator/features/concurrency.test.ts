import { ok } from "@tenon/core";
import assert from "node:assert/strict";
import { outcomeOf, startApp, until } from "../../support/apps.ts";
import { Alpha, alpha } from "../../support/probe.ts";

/** Each call of `write` runs until the test ends it. */
async function startHeld(concurrency) {
  const started = new Map();
  const handle = ({ text }) => {
    started.set(text, Promise.withResolvers());
    return started.get(text).promise;
  };
  const app = await startApp({ modules: [alpha({ write: { concurrency, handle } })] });
  return { ...app, started, write: (text, options) => app.call(Alpha.write, { text }, options) };
}

Deno.test("a few handlers run at once, a few calls wait in order, and the rest are refused", async () => {
  await using app = await startHeld({ limit: 2, queue: 2 });
  const calls = [..."abcd"].map((text) => app.write(text));
  const { failure } = await app.write("e");
  assert.deepEqual([failure.code, failure.reason, failure.retryAfterMs], ["UNAVAILABLE", "OVERLOADED", 1000]);
  assert.equal(outcomeOf(await app.call(Alpha.writeMore, {})), "OK");
  assert.deepEqual([...app.started.keys()], ["a", "b"]);
  app.started.get("b").reject(new Error("A crash frees its place too"));
  await until(() => app.started.size > 2);
  assert.deepEqual([...app.started.keys()], ["a", "b", "c"]);
  for (const text of "acd") (await until(() => app.started.get(text))).resolve(ok({}));
  assert.deepEqual((await Promise.all(calls)).map(outcomeOf), ["OK", "INTERNAL", "OK", "OK"]);
});

Deno.test("a caller that leaves is dropped from the queue, and a handler that goes on keeps its place", async () => {
  await using app = await startHeld({ limit: 1, queue: 1 });
  const leaving = new AbortController();
  const left = ["running", "waiting"].map((text) => app.write(text, { signal: leaving.signal }));
  await until(() => app.started.size === 1);
  leaving.abort();
  assert.deepEqual((await Promise.all(left)).map(outcomeOf), ["CANCELLED", "CANCELLED"]);
  assert.equal(outcomeOf(await app.write("late", { timeout: "20ms" })), "DEADLINE_EXCEEDED");
  const next = app.write("next");
  app.started.get("running").resolve(ok({}));
  (await until(() => app.started.get("next"))).resolve(ok({}));
  assert.equal(outcomeOf(await next), "OK");
  assert.deepEqual([...app.started.keys()], ["running", "next"]);
});

Deno.test("a stream keeps its place until its reader leaves", async () => {
  async function* handle() {
    for (;;) yield ok({});
  }
  await using app = await startApp({ modules: [alpha({ watch: { concurrency: { limit: 1, queue: 0 }, handle } })] });
  const open = () => app.call(Alpha.watch, {})[Symbol.asyncIterator]();
  const first = open();
  assert.equal(outcomeOf((await first.next()).value), "OK");
  assert.equal((await open().next()).value.failure.reason, "OVERLOADED");
  await first.return();
  const second = open();
  assert.equal(outcomeOf((await second.next()).value), "OK");
  await second.return();
});

Deno.test("a concurrency that makes no sense stops the start", async () => {
  for (const bad of [0, 1.5, "4", null, {}]) await assert.rejects(startHeld(bad), /has the concurrency/);
  await assert.rejects(startHeld({ limit: 1, queue: -1 }), /has a queue of -1/);
  await assert.rejects(startHeld({ limit: 1, qeue: 1 }), /unknown option "qeue"/);
});
