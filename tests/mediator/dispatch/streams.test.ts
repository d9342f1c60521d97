import { authenticated, dependency, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { setTimeout as wait } from "node:timers/promises";
import * as v from "valibot";
import { outcomeOf, startApp, until, valueOf } from "../../support/apps.ts";
import { Alpha, alpha, Beta, beta } from "../../support/probe.ts";
import { aborted, ann, itemsOf, linesOf, never, NO } from "../fixtures.ts";

/** An application whose stream yields "first" and then what `rest` gives. `ended` waits for all of its clean-up. */
async function watching(rest, { env, modules = [], ...options } = {}) {
  const seen = new Set();
  const Held = dependency("Held", { scope: "request", create() {}, dispose: () => void seen.add("disposed") });
  const watch = {
    ...options,
    async *handle(_request, context) {
      context.use(Held);
      try {
        yield ok({ text: "first" });
        yield await rest(context);
      } finally {
        seen.add("closed");
      }
    },
  };
  const app = await startApp({ modules: [alpha({ watch }), ...modules] }, { env });
  const ended = async () => {
    await until(() => seen.size === 2, "the stream's clean-up", 5000);
    return linesOf(app, "alpha.Watch").map((line) => line.outcome).join();
  };
  return { ...app, seen, ended };
}
const untilAborted = ({ signal }) => aborted(signal).then(() => ok({ text: "too late" }));

const endings = [
  ["its last item", () => ok({ text: "last" }), "last", "OK"],
  ["a yielded failure", () => NO, "FAILED_PRECONDITION"],
  ["a thrown error", () => assert.fail("boom"), "INTERNAL"],
  ["an item that breaks the contract", () => ok({ number: "seven" }), "INTERNAL"],
];
for (const [name, rest, item, outcome = item] of endings) {
  Deno.test(`a stream ends with ${name}, logs one line and is cleaned up`, async () => {
    await using app = await watching(rest);
    assert.deepEqual(await itemsOf(app.call(Alpha.watch, {})), ["first", item]);
    assert.equal(await app.ended(), outcome);
  });
}

Deno.test("a stream passes access, limits and validation, and a refusal is its only item", async () => {
  await using app = await watching(never, {
    access: authenticated,
    rateLimit: { limit: 1, per: "1h", by: "caller" },
    input: v.object({ text: v.literal("a") }),
  });
  const items = await Array.fromAsync(
    [undefined, ann, ann],
    (caller) => itemsOf(app.call(Alpha.watch, {}, { caller })),
  );
  assert.deepEqual(items, [["UNAUTHENTICATED"], ["INVALID_ARGUMENT"], ["RESOURCE_EXHAUSTED"]]);
});

for (const waiting of [false, true]) {
  Deno.test(`a reader that leaves ${waiting ? "during a read" : "between reads"} ends the stream`, async () => {
    await using app = await watching(untilAborted);
    const reader = app.call(Alpha.watch, {})[Symbol.asyncIterator]();
    await reader.next();
    if (waiting) {
      reader.next();
      await wait(0);
    }
    assert.equal(app.seen.size, 0);
    await reader.return();
    assert.equal(await app.ended(), "CANCELLED");
    assert.equal((await reader.next()).done, true);
  });
}

const interruptions = [
  ["its caller's signal", "CANCELLED", (_app, client) => client.abort()],
  ["shutdown", "UNAVAILABLE", (app) => void app.stop()],
  ["its deadline", "DEADLINE_EXCEEDED", () => {}, () => ({ timeout: 150 })],
  ["its token's expiry", "UNAUTHENTICATED", () => {}, () => ({ caller: { ...ann, expiresAt: Date.now() + 150 } })],
];
for (const [name, code, interrupt, options] of interruptions) {
  for (const reading of [true, false]) {
    Deno.test(`${name} ends a stream that is ${reading ? "being" : "no longer"} read`, async () => {
      await using app = await watching(untilAborted);
      const client = new AbortController();
      const stream = app.call(Alpha.watch, {}, { signal: client.signal, ...options?.() });
      await stream.next();
      const rest = reading && itemsOf(stream);
      interrupt(app, client);
      assert.equal(await app.ended(), code);
      assert.deepEqual(await (rest || itemsOf(stream)), [code]);
    });
  }
}

Deno.test("the default timeout does not apply to a stream", async () => {
  await using app = await watching(() => wait(20, ok({ text: "last" })), { env: { TENON_TIMEOUT: "1ms" } });
  assert.deepEqual(await itemsOf(app.call(Alpha.watch, {})), ["first", "last"]);
});

Deno.test("a stream that another module abandons ends with that module's deadline", async () => {
  const handle = async (_request, { call }) => (await call(Alpha.watch, {}).next()).value;
  await using app = await watching(never, {
    modules: [beta({ dependsOn: ["alpha"], look: { timeout: 200, handle } })],
  });
  assert.equal(valueOf(await app.call(Beta.look, {})).text, "first");
  assert.equal(await app.ended(), "DEADLINE_EXCEEDED");
});

Deno.test("what a stream's handler throws after its reader has left is logged", async () => {
  const client = new AbortController();
  await using app = await watching(async ({ signal }) => (client.abort(), await aborted(signal), assert.fail("boom")));
  assert.deepEqual(await itemsOf(app.call(Alpha.watch, {}, { signal: client.signal })), ["first", "CANCELLED"]);
  const { error } = await until(() => app.logs.find((line) => line.error), "the error", 5000);
  assert.equal(error.message, "boom");
});

Deno.test("each request of a client stream is normalized, and a bad one fails the call and closes the stream", async () => {
  const upload = {
    input: v.object({ text: v.pipe(v.string(), v.trim(), v.nonEmpty()) }),
    handle: async (requests) => ok({ text: (await Array.fromAsync(requests, ({ text }) => text)).join() }),
  };
  await using app = await startApp({ modules: [alpha({ upload })] });
  let closed = 0;
  async function* send(...texts) {
    try {
      for (const text of texts) yield { text: await text };
    } finally {
      closed++;
    }
  }
  assert.equal(valueOf(await app.call(Alpha.upload, send(" a", "b "))).text, "a,b");
  assert.equal((await app.call(Alpha.upload, send("a", " ", "c"))).failure.fields[0].code, "NON_EMPTY");
  assert.equal((await app.call(Alpha.upload, send("a", 7, "c"))).failure.fields[0].code, "TYPE");
  assert.equal(closed, 3);
  assert.equal(outcomeOf(await app.call(Alpha.upload, send("a", never()), { timeout: 10 })), "DEADLINE_EXCEEDED");
});
