import { fail, invalid, notification, ok, on } from "@tenon/core";
import assert from "node:assert/strict";
import { outcomeOf, startApp, until, valueOf } from "../../support/apps.ts";
import { Alpha, alpha, alphaRows, Beta, beta } from "../../support/probe.ts";
import { testOnBothDatabases } from "../../support/servers.ts";
import { aborted, ann, linesOf, NO } from "../fixtures.ts";

/** An application whose `Write` publishes its text without waiting, and then fails if its number is not zero. */
function publishing(delivery, listeners, { publishHooks, ...module } = {}) {
  const Noted = notification("Noted", { delivery });
  const handle = ({ text, number }, { publish }) => (publish(Noted, text), number ? NO : ok({}));
  const handlers = listeners.map((listener) => on(Noted, listener));
  return startApp({ modules: [alpha({ write: { handle }, read: { handle }, handlers, ...module })], publishHooks });
}
const turn = () => new Promise((resolve) => setTimeout(resolve));

Deno.test("a sequence runs in order, and its first failure stops the rest and fails the command", async () => {
  const seen = [];
  await using app = await publishing("sequence", [
    async () => (await turn(), seen.push("slow")),
    (text) => text === "fail" ? NO : undefined,
    () => seen.push("last"),
  ]);
  valueOf(await app.call(Alpha.write, {}));
  assert.deepEqual(await app.call(Alpha.write, { text: "fail" }), NO);
  assert.deepEqual(seen, ["slow", "last", "slow"]);
});

Deno.test("a sequence goes no further once its command is cancelled", async () => {
  const caller = new AbortController();
  const seen = [];
  const first = async (_text, { signal }) => (caller.abort(), await aborted(signal), seen.push("first"));
  await using app = await publishing("sequence", [first, () => seen.push("second")]);
  assert.equal(outcomeOf(await app.call(Alpha.write, {}, { signal: caller.signal })), "CANCELLED");
  await turn();
  assert.deepEqual(seen, ["first"]);
});

Deno.test("parallel handlers run at once, are all waited for, and every failure is reported", async () => {
  const second = Promise.withResolvers();
  const field = { path: "text", code: "LATE", message: "is late" };
  await using app = await publishing("parallel", [
    () => second.promise.then(() => NO),
    async () => (second.resolve(), await turn(), invalid([field])),
    () => fail("ABORTED", "BUSY", "Busy"),
  ]);
  const { failure } = await app.call(Alpha.write, {});
  assert.deepEqual([failure.code, failure.fields], ["FAILED_PRECONDITION", [field]]);
  assert.match(failure.message, /^NO: No; VALIDATION_FAILED: .*; BUSY: Busy$/);
});

Deno.test("what parallel handlers throw is all logged, and hidden from the caller", async () => {
  await using app = await publishing("parallel", [() => assert.fail("one"), () => assert.fail("two"), () => NO]);
  assert.equal((await app.call(Alpha.write, {})).failure.reason, "INTERNAL");
  assert.deepEqual(linesOf(app, "alpha.Write")[0].error.errors.map(({ message }) => message), ["one", "two", "No"]);
});

Deno.test("detached handlers outlive the request, have their failures logged, and are drained at shutdown", async () => {
  const gate = Promise.withResolvers();
  const seen = [];
  await using app = await publishing("detached", [
    () => NO,
    () => assert.fail("boom"),
    async (_text, { caller, signal }) => (await gate.promise, seen.push([caller.id, signal.aborted])),
  ]);
  const client = new AbortController();
  valueOf(await app.call(Alpha.write, {}, { caller: ann, signal: client.signal }));
  client.abort();
  const stopped = app.stop().then(() => seen.push("stopped"));
  await until(() => linesOf(app, "alpha.Noted").length === 2);
  await turn();
  gate.resolve();
  await stopped;
  assert.deepEqual(seen, [["ann", false], "stopped"]);
  const { requestId } = linesOf(app, "alpha.Write")[0];
  assert.deepEqual(
    linesOf(app, "alpha.Noted").map((line) => [line.level, line.outcome, line.requestId]).sort(),
    [["error", "FAILED_PRECONDITION", requestId], ["error", "INTERNAL", requestId]],
  );
});

Deno.test("a handler that two modules list runs as the module that published", async () => {
  const Noted = notification("Noted", { delivery: "detached" });
  const seen = [];
  const handlers = [on(Noted, (_payload, { operation }) => void seen.push(operation.module))];
  const write = { handle: (_request, { publish }) => publish(Noted) };
  await using app = await startApp({ modules: [alpha({ write, handlers }), beta({ change: write, handlers })] });
  await app.call(Alpha.write, {});
  await app.call(Beta.change, {});
  await app.stop();
  assert.deepEqual(seen, ["alpha", "beta"]);
});

Deno.test("hooks run around publishing, the application's outermost, and can hold a notification back", async () => {
  const seen = [];
  const hook = (label) => async ({ name, payload }, _context, next) => {
    seen.push(`${label} ${name}`);
    const result = payload === "skip" ? ok() : await next();
    seen.push(`/${label}`);
    return result;
  };
  const Noted = notification("Noted");
  const module = alpha({
    write: { handle: ({ text }, { publish }) => publish(Noted, text) },
    handlers: [on(Noted, () => void seen.push("handler"))],
    publishHooks: [hook("module")],
  });
  await using app = await startApp({ modules: [module], publishHooks: [hook("app")] });
  valueOf(await app.call(Alpha.write, {}));
  valueOf(await app.call(Alpha.write, { text: "skip" }));
  assert.deepEqual(seen, ["app Noted", "module Noted", "handler", "/module", "/app", "app Noted", "/app"]);
});

Deno.test("a hook that forgets its result does not let a failed handler's command commit", async () => {
  const publishHooks = [async (_published, _context, next) => void await next()];
  await using app = await publishing("sequence", [() => NO], { publishHooks });
  assert.equal(outcomeOf(await app.call(Alpha.write, {})), "INTERNAL");
});

Deno.test("a query cannot publish", async () => {
  await using app = await publishing("sequence", []);
  assert.equal(outcomeOf(await app.call(Alpha.read, {})), "INTERNAL");
  assert.match(linesOf(app, "alpha.Read")[0].error.message, /Only commands may write/);
});

testOnBothDatabases("handlers share the command's transaction, or wait for its commit", async (database, t) => {
  const [InOrder, AtOnce, Detached, Committed] = ["sequence", "parallel", "detached", "afterCommit"]
    .map((delivery) => notification(delivery, { delivery }));
  const insert = (label) => async (text, { db }) => {
    await db.insert(alphaRows).values({ text: `${text}:${label}` });
    if (text === label) return NO;
  };
  const module = alpha({
    tables: true,
    handlers: [
      on(InOrder, insert("sequence")),
      on(AtOnce, insert("left")),
      on(AtOnce, insert("right")),
      on(Detached, insert("detached")),
      on(Committed, insert("committed")),
    ],
    write: {
      async handle({ text }, context) {
        await insert("own")(text, context);
        for (const each of [Committed, Detached, InOrder, AtOnce]) await context.publish(each, text);
        return text === "command" ? NO : ok({});
      },
    },
    writeMore: {
      handle: async ({ text }, { call }) => (valueOf(await call(Alpha.write, { text })), NO),
    },
    read: {
      handle: async (_request, { db }) => ok({ items: await db.select({ name: alphaRows.text }).from(alphaRows) }),
    },
  });
  await using app = await startApp({ modules: [module] }, { database, env: { TENON_LOG_LEVEL: "debug" } });
  const all = ["committed", "detached", "left", "own", "right", "sequence"];
  const cases = [
    ["a success keeps every write", Alpha.write, "fine", all],
    ["a failed command keeps only the detached write", Alpha.write, "command", ["detached"]],
    ["a failed handler in a sequence undoes the command", Alpha.write, "sequence", ["detached"]],
    ["a failed parallel handler undoes the command", Alpha.write, "right", ["detached"]],
    ["a failed outer command undoes a nested one's", Alpha.writeMore, "nested", ["detached"]],
    ["a failed handler after the commit undoes only itself", Alpha.write, "committed", all.slice(1)],
  ];
  for (const [name, method, text, kept] of cases) {
    await t.step(name, async () => {
      app.logs.length = 0;
      const { ok: committed } = await app.call(method, { text });
      await until(() =>
        linesOf(app, "alpha.detached").length && (!committed || linesOf(app, "alpha.afterCommit").length)
      );
      const rows = valueOf(await app.call(Alpha.read, {})).items.map((row) => row.name.split(":"));
      assert.deepEqual(rows.filter((row) => row[0] === text).map((row) => row[1]).sort(), kept);
    });
  }
});
