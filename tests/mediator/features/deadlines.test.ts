import { notification, ok, on, postProcessor } from "@tenon/core";
import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { setTimeout as wait } from "node:timers/promises";
import { Cancellation } from "../../../src/mediator/time/cancellation.ts";
import { outcomeOf, startApp, until, valueOf } from "../../support/apps.ts";
import { Alpha, alpha, alphaRows, Beta, beta } from "../../support/probe.ts";
import { testOnBothDatabases } from "../../support/servers.ts";
import { aborted, linesOf, never, NO } from "../fixtures.ts";

const LATE = "DEADLINE_EXCEEDED";

Deno.test("the default timeout applies unless the operation has its own, which a caller can only shorten", async () => {
  const modules = [alpha({
    read: { handle: never },
    write: { timeout: "1h", handle: ({ text }) => text ? never() : wait(30, ok({})) },
  })];
  await using app = await startApp({ modules }, { env: { TENON_TIMEOUT: "10ms" } });
  assert.equal(outcomeOf(await app.call(Alpha.read, {}, { timeout: "1h" })), LATE);
  assert.equal(outcomeOf(await app.call(Alpha.write, {})), "OK");
  assert.equal(outcomeOf(await app.call(Alpha.write, { text: "hang" }, { timeout: 10 })), LATE);
});

Deno.test("connect-timeout-ms and grpc-timeout shorten the deadline", async () => {
  await using app = await startApp({ modules: [alpha({ read: { timeout: "1h", handle: never } })] });
  const requests = [
    { headers: { "content-type": "application/json", "connect-timeout-ms": "50" }, body: "{}" },
    { headers: { "content-type": "application/grpc-web+proto", "grpc-timeout": "50m" }, body: new Uint8Array(5) },
  ];
  for (const init of requests) {
    await (await app.fetch(new Request("http://localhost/probe.v1.AlphaService/Read", { method: "POST", ...init })))
      .text();
  }
  assert.deepEqual(linesOf(app, "alpha.Read").map((line) => line.outcome), [LATE, LATE]);
});

Deno.test("the deadline answers whichever stage hangs", async () => {
  const modules = [alpha({ read: { validate: never }, write: { resource: { name: "row", load: never } } })];
  await using app = await startApp({ modules }, { env: { TENON_TIMEOUT: "10ms" } });
  for (const method of [Alpha.read, Alpha.write]) assert.equal(outcomeOf(await app.call(method, {})), LATE);
});

Deno.test("a call ends at its caller's deadline, even if the caller has answered already", async () => {
  const signals = [];
  const handle = ({ text }, { call }) => text ? (call(Beta.look, {}), ok({})) : call(Beta.look, {});
  await using app = await startApp({
    modules: [
      alpha({ dependsOn: ["beta"], read: { timeout: "150ms", handle } }),
      beta({ look: { timeout: "1h", handle: (_request, { signal }) => (signals.push(signal), never()) } }),
    ],
  });
  assert.equal(outcomeOf(await app.call(Alpha.read, {})), LATE);
  assert.equal(outcomeOf(await app.call(Alpha.read, { text: "do not wait" })), "OK");
  await until(() => linesOf(app, "beta.Look").length === 2, "both calls to end", 5000);
  assert.deepEqual(signals.map((signal) => signal.aborted), [true, true]);
});

Deno.test("a call that is cancelled before it starts runs nothing", async () => {
  let runs = 0;
  await using app = await startApp({ modules: [alpha({ write: { validate: () => void runs++ } })] });
  assert.equal(outcomeOf(await app.call(Alpha.write, {}, { signal: AbortSignal.abort() })), "CANCELLED");
  assert.equal(runs, 0);
});

Deno.test("after a cancellation, a handler's own error is logged once, and its abort is not", async () => {
  let client;
  const handle = async ({ text }, { signal }) => {
    client.abort();
    if (text) throw new Error(text);
    await wait(60_000, undefined, { signal });
  };
  await using app = await startApp({ modules: [alpha({ read: { handle } })] });
  for (const text of ["", "boom"]) {
    client = new AbortController();
    assert.equal(outcomeOf(await app.call(Alpha.read, { text }, { signal: client.signal })), "CANCELLED");
  }
  const errors = await until(() => app.logs.some((line) => line.error) && app.logs.filter((line) => line.error));
  assert.deepEqual(errors.map(({ error }) => error.message), ["boom"]);
});

Deno.test("a signal that aborts after a success runs no finalizer and stops no work after the commit", async () => {
  const Done = notification("Done", { delivery: "afterCommit" });
  const client = new AbortController();
  const seen = [];
  const module = alpha({
    write: { onCancel: () => (seen.push("finalizer"), ok({})), handle: (_request, { publish }) => publish(Done) },
    handlers: [
      on(Done, async (_payload, { signal }) => (await aborted(client.signal), void seen.push(signal.aborted))),
    ],
  });
  await using app = await startApp({ modules: [module] });
  valueOf(await app.call(Alpha.write, {}, { signal: client.signal }));
  client.abort();
  await app.stop();
  assert.deepEqual(seen, [false]);
  assert.deepEqual(linesOf(app, "alpha.Write").map((line) => line.outcome), ["OK"]);
});

Deno.test("a cancellation after the commit has begun is too late, and the caller hears of the success", async () => {
  const client = new AbortController();
  const behaviors = [postProcessor({ name: "slow", run: () => (client.abort(), wait(5)) })];
  await using app = await startApp({ modules: [alpha()], behaviors });
  assert.equal(outcomeOf(await app.call(Alpha.write, {}, { signal: client.signal })), "OK");
});

Deno.test("a caller hears of a deadline before a call that shares it, whichever timer fires first", async () => {
  const parent = new Cancellation({ timeoutMs: 5 });
  const child = new Cancellation({ parent });
  const seen = [];
  parent.onCancel(() => seen.push("parent"));
  child.onCancel(() => seen.push("child"));
  const unwatch = [child.watch(), parent.watch()];
  await aborted(child.signal);
  unwatch.forEach((stop) => stop());
  assert.deepEqual(seen, ["parent", "child"]);
});

testOnBothDatabases("a cancelled command", async (database, t) => {
  let handle, onCancel;
  const delegate = { handle: (_request, context) => handle(context) };
  const module = alpha({
    tables: true,
    write: delegate,
    writeMore: { ...delegate, onCancel: (_request, done, context) => onCancel(done, context) },
    upload: {
      handle: async (_requests, { db }) =>
        ok({ items: await db.delete(alphaRows).returning({ name: alphaRows.text }) }),
    },
  });
  await using app = await startApp({ modules: [module] }, { database });
  const takeRows = async () => valueOf(await app.call(Alpha.upload, [])).items.map(({ name }) => name).sort().join();
  const insert = async ({ db }, text) => (await db.insert(alphaRows).values({ text }), text);
  const scenario = (name, body) =>
    t.step(name, () => {
      const client = new AbortController();
      onCancel = (done) => ok({ text: `kept ${done}` });
      return body(
        (method, options) => app.call(method, {}, { signal: client.signal, ...options }),
        () => client.abort(),
      );
    });

  await scenario("has rolled back and cannot write later", async (send, leave) => {
    const late = Promise.withResolvers();
    handle = async (context) => {
      await insert(context, "early");
      leave();
      late.resolve(wait(1).then(() => insert(context, "late")));
      return ok({});
    };
    assert.equal(outcomeOf(await send(Alpha.write)), "CANCELLED");
    await assert.rejects(late.promise, /cancelled/);
    assert.equal(await takeRows(), "");
  });

  await scenario("does not commit after blocking past its deadline", async () => {
    handle = async (context) => {
      await insert(context, "early");
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 110);
      return ok({});
    };
    assert.equal(outcomeOf(await app.call(Alpha.write, {}, { timeout: 100 })), LATE);
    assert.equal(await takeRows(), "");
  });

  await scenario("keeps its finished steps, and none of the interrupted one", async (send, leave) => {
    handle = async ({ step }) => {
      for (const text of "abcd") {
        await step(async (context) => (await insert(context, text), text === "c" ? (leave(), never()) : text));
      }
      return ok({ text: "all" });
    };
    onCancel = async (done, context) => (await insert(context, "report"), ok({ text: `kept ${done}` }));
    assert.equal(valueOf(await send(Alpha.writeMore)).text, "kept a,b");
    assert.equal(await takeRows(), "a,b,report");
  });

  await scenario("keeps exactly the steps it reports when they run at once", async (send, leave) => {
    handle = async ({ step }) => {
      const steps = [..."abcd"].map((text) => step((context) => insert(context, text)));
      await steps[1];
      leave();
      for (const pending of steps) await pending;
      return ok({});
    };
    const { text } = valueOf(await send(Alpha.writeMore));
    assert.match(text, /^kept a,b/);
    assert.equal(text, `kept ${await takeRows()}`);
  });

  await scenario("reports a step if and only if it keeps it, however close to its end the caller leaves", async () => {
    const answers = new Set();
    for (let ticks = 0; ticks < 30; ticks += 2) {
      const client = new AbortController();
      const leaveSoon = async () => {
        for (let tick = 0; tick < ticks; tick++) await undefined;
        client.abort();
      };
      handle = ({ step }) => step(async (context) => (await insert(context, "a"), leaveSoon(), "a")).then(never);
      const { text } = valueOf(await app.call(Alpha.writeMore, {}, { signal: client.signal }));
      assert.equal(text, `kept ${await takeRows()}`);
      answers.add(text);
    }
    assert.equal(answers.size, 2);
  });

  await scenario("keeps what it wrote outside its steps", async (send, leave) => {
    handle = async (context) => (await insert(context, "outside"), leave(), insert(context, "late"));
    valueOf(await send(Alpha.writeMore));
    assert.equal(await takeRows(), "outside");
  });

  await scenario("gives a retry with the same key its partial result", async (send, leave) => {
    handle = async ({ step }) => (await step((context) => insert(context, "a")), leave(), never());
    const partial = valueOf(await send(Alpha.writeMore, { idempotencyKey: "k" }));
    assert.deepEqual(valueOf(await app.call(Alpha.writeMore, {}, { idempotencyKey: "k" })), partial);
    assert.equal(await takeRows(), "a");
  });

  await scenario("keeps nothing if its finalizer fails", async (send, leave) => {
    handle = async ({ step }) => (await step((context) => insert(context, "a")), leave(), never());
    onCancel = () => NO;
    assert.deepEqual(await send(Alpha.writeMore), NO);
    assert.equal(await takeRows(), "");
  });

  await scenario("differs from a failed one, which keeps no step", async (send) => {
    handle = async ({ step }) => (await step((context) => insert(context, "a")), NO);
    assert.deepEqual(await send(Alpha.writeMore), NO);
    assert.equal(await takeRows(), "");
  });

  await scenario("runs its finalizer at the deadline too", async () => {
    handle = never;
    assert.equal(valueOf(await app.call(Alpha.writeMore, {}, { timeout: 50 })).text, "kept ");
  });

  // PGlite runs a statement on the application's thread, where nothing can interrupt it.
  if (database !== "postgres") return;
  const sleeping = async () =>
    (await app.place.sql`select from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'`)
      .length;
  const hang = ({ db }) => db.execute(sql`select pg_sleep(20)`);
  for (const [method, outcome, kept] of [[Alpha.write, "CANCELLED", ""], [Alpha.writeMore, "OK", "a"]]) {
    await scenario(`has its running statement cancelled, in ${method.name}`, async (send, leave) => {
      handle = async (context) => {
        const step = context.step ?? ((body) => body(context));
        await step((inner) => insert(inner, "a"));
        await step(hang);
      };
      const sent = send(method);
      await until(sleeping);
      leave();
      assert.equal(outcomeOf(await sent), outcome);
      await until(async () => !await sleeping(), "the statement to end", 10_000);
      assert.equal(await takeRows(), kept);
    });
  }
});
