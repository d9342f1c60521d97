import { consumer, fail, ok, onEvent, upgradeEvent } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { copyingTo } from "../../examples/events.ts";
import { outcomeOf, until, valueOf } from "../../support/apps.ts";
import { Alpha, alpha } from "../../support/probe.ts";
import { count, deadLetters, Item, Note, range, Reply, testEverywhere, testOn } from "../rig.ts";

testEverywhere("delivery", async (rig, t) => {
  let handle;
  const heardByAlpha = [];
  const notes = onEvent(Note, (note, context) => handle(note, context));
  const upgraded = upgradeEvent(Item, { to: notes, map: ({ name, quantity }) => ({ text: name, number: quantity }) });
  const app = await rig.start([consumer("notes", [notes, upgraded], { backoff: "2ms" })], {
    env: { TENON_TENANTS: "acme", TENON_EVENTS_BATCH_SIZE: "7", TENON_EVENTS_MAX_BYTES: "3000000" },
    alphaHandlers: [consumer("notes", [onEvent(Note, ({ text }) => void heardByAlpha.push(text))])],
  });
  const step = (name, body) =>
    t.step(name, async () => {
      await body([]);
      await app.settle();
    });

  await step("an event is delivered if, and only if, its command commits", async (seen) => {
    handle = ({ number }) => void seen.push(number);
    const ends = [() => fail("ABORTED", "NO", "No"), () => Promise.reject(new Error("no")), () => undefined];
    const outcomes = [];
    for (const [number, end] of ends.entries()) {
      outcomes.push(outcomeOf(await app.command(({ emit }) => (emit(Note, { number }, { key: "k" }), end()))));
    }
    assert.deepEqual(outcomes, ["ABORTED", "INTERNAL", "OK"]);
    await until(() => seen.includes(2));
    assert.deepEqual(seen, [2]);
  });

  await step("a consumer gets the event's id, type, key, tenant and request id, and no caller", async (seen) => {
    handle = (_note, { event, tenant, requestId, caller }) => void seen.push({ ...event, tenant, requestId, caller });
    let requestId;
    await app.command((context) => {
      requestId = context.requestId;
      context.emit(Note, {}, { key: "größe 1" });
    }, { tenant: "acme", caller: { id: "ann", roles: [] } });
    const { id, emittedAt, ...rest } = await until(() => seen[0]);
    assert.match(id, /^evt_\w{26}$/);
    assert.ok(emittedAt <= rig.clock.now());
    const type = "probe.v1.Request";
    assert.deepEqual(rest, { type, key: "größe 1", attempt: 1, tenant: "acme", requestId, caller: undefined });
  });

  await step("two modules that consume one event each get it once, though one fails at first", async () => {
    handle = async ({ text }, context) => {
      await count(context, text);
      if (context.event.attempt === 1) throw new Error("not yet");
    };
    await app.note("shared", 1);
    await until(async () => await app.counted("shared") && heardByAlpha.includes("shared"));
    await app.settle();
    assert.deepEqual([await app.counted("shared"), heardByAlpha.filter((text) => text === "shared").length], [1, 1]);
  });

  await step("a key whose first event fails keeps its order, and holds up no other key or tenant", async (seen) => {
    const othersDone = Promise.withResolvers();
    handle = async ({ text, number }, { event, tenant }) => {
      if (text === "slow" && number === 1 && tenant !== "acme") {
        if (event.attempt === 1) return fail("UNAVAILABLE", "BUSY", "Busy");
        await othersDone.promise;
      }
      if (seen.push(`${text} ${number}`) === 3) othersDone.resolve();
    };
    await app.note("slow", 1, 2, 3);
    await app.note("quick", 1, 2);
    await app.command(({ emit }) => emit(Note, { text: "slow", number: 9 }, { key: "slow" }), { tenant: "acme" });
    await until(() => seen.length === 6);
    assert.deepEqual(seen.slice(3), ["slow 1", "slow 2", "slow 3"]);
  });

  await step("whatever fails, each key's events are applied once and in order, with no polling", async () => {
    const event = fc.record({ key: fc.constantFrom(..."abcdef"), failures: fc.constantFrom(0, 0, 0, 1, 2) });
    const property = fc.asyncProperty(fc.array(event, { minLength: 30, maxLength: 60 }), async (events) => {
      const seen = [];
      handle = ({ number }, { event }) =>
        event.attempt > events[number].failures ? void seen.push(number) : fail("UNAVAILABLE", "BUSY", "Busy");
      await app.command(({ emit }) => events.forEach(({ key }, number) => emit(Note, { number }, { key })));
      await until(() => seen.length === events.length);
      const byKey = (numbers) => Map.groupBy(numbers, (number) => events[number].key);
      assert.deepEqual(byKey(seen), byKey(range(events.length)));
    });
    await fc.assert(property, { seed: 5, numRuns: 4, endOnFailure: true });
  });

  await step("a consumer's own events leave only with its commit", async (seen) => {
    handle = ({ number }, { emit, event }) => {
      if (number > 0) return void seen.push(number);
      emit(Note, { number: event.attempt }, { key: "chain" });
      if (event.attempt === 1) throw new Error("undone");
    };
    await app.note("chain", 0);
    await until(() => seen.length > 0);
    assert.deepEqual(seen, [2]);
  });

  await step("an old version of an event is upgraded for the new handler", async (seen) => {
    handle = (note) => void seen.push([note.$typeName, note.text, note.number]);
    await app.command(({ emit }) => emit(Item, { name: "old", quantity: 3 }));
    assert.deepEqual(await until(() => seen[0]), ["probe.v1.Request", "old", 3]);
  });

  await step("the fifth failure makes a dead letter, which frees its key and can be replayed", async (seen) => {
    handle = ({ number }, { event }) => {
      seen.push(`${number}.${event.attempt}`);
      if (number === 1) throw new Error("out of \0 ink");
    };
    await app.command(({ emit }) => [1, 2].forEach((number) => emit(Note, { number, pin: "hush" }, { key: "k" })));
    const [letter] = await deadLetters(app, "beta.notes");
    await until(() => seen.length === 6);
    assert.deepEqual(seen, ["1.1", "1.2", "1.3", "1.4", "1.5", "2.1"]);
    assert.match(letter.error, /out of . ink/);
    assert.equal(letter.attempts, 5);
    assert.doesNotMatch(letter.payload, /hush/);
    assert.ok(app.logs.some((record) => record.level === "error" && JSON.stringify(record).includes(letter.id)));

    handle = (_note, { event }) => void seen.push(`${event.id}.${event.attempt}`);
    assert.equal(await app.admin.replay({ id: letter.id }), 1);
    assert.equal(await until(() => seen[6]), `${letter.id}.1`);
    await deadLetters(app, "beta.notes", 0);
  });

  await step("a payload that cannot be decoded is a dead letter with its bytes, and the rest flow", async (seen) => {
    handle = ({ number }) => void seen.push(number);
    const envelope = { id: "evt_bad", type: Note.typeName, key: "k", tenant: "default", requestId: "r" };
    const stored = JSON.stringify({ ...envelope, emittedAt: new Date(), payload: "/////w==" });
    await app.sql("insert into tenon.outbox (envelope) values ($1::text::jsonb)", stored);
    await app.note("k", 2);
    const [{ payload, attempts, error }] = await deadLetters(app, "beta.notes");
    assert.deepEqual([payload, attempts], ["base64://///w==", 1]);
    assert.match(error, /not a probe.v1.Request/);
    assert.equal(await until(() => seen[0]), 2);

    await deadLetters(app, "alpha.notes");
    assert.equal(await app.admin.discard({ id: "evt_bad" }), 2);
    await app.sql("insert into tenon.outbox (envelope) values ($1::text::jsonb)", stored);
    await app.note("k", 3);
    await until(() => seen.includes(3));
    assert.deepEqual(await app.admin.list({ consumer: "beta.notes", limit: 1 }), [], "a discarded event came back");
  });

  await step("an event that nobody consumes leaves the outbox", async () => {
    valueOf(await app.command(({ emit }) => emit(Reply, {})));
    await until(async () => (await app.admin.backlog()).outbox === 0);
  });

  await step("an event that is too large, undeclared or held until no time fails its command", async () => {
    for (
      const [body, cause] of [
        [({ emit }) => emit(Note, { text: "x".repeat(3_000_000) }), /too large.*TENON_EVENTS_MAX_BYTES is 3000000/],
        [({ emit }) => emit(Note, {}, { key: "k".repeat(1025) }), /too large/],
        [({ emit }) => emit(Note, {}, { after: new Date(NaN) }), /invalid date/],
        [({ emit }) => emit({ ...Note, typeName: "probe.v1.Other" }, {}), /does not list it/],
      ]
    ) {
      app.logs.length = 0;
      assert.equal(outcomeOf(await app.command(body)), "INTERNAL");
      assert.match(Deno.inspect(app.logs, { depth: 5 }), cause);
    }
  });
});

testOn(["PostgreSQL"], "each failure waits up to three times longer, by a random share", async (rig) => {
  const app = await rig.start([
    consumer("notes", [onEvent(Note, () => fail("ABORTED", "NO", "No"))], { backoff: "1m" }),
  ]);
  for (const key of range(8)) await app.note(`${key}`, 1);
  for (const [attempts, longest] of [[1, 60], [2, 180], [3, 540], [4, 600]]) {
    const waits = await until(async () => {
      const sql = "select extract(epoch from due_at - now())::float8 as s from tenon.inbox where attempts = $1";
      const rows = await app.sql(sql, attempts);
      return rows.length === 8 && rows.map(({ s }) => s);
    });
    assert.ok(waits.every((s) => s > longest / 2 - 20 && s <= longest + 1), `${waits}`);
    assert.ok(Math.max(...waits) - Math.min(...waits) > longest / 50, `${waits}`);
    assert.equal((await app.admin.backlog()).consumers[0].retrying, 8);
    await app.sql("update tenon.inbox set due_at = now()");
    app.bus.poll();
  }
  await deadLetters(app, "beta.notes", 8);
});

testOn(["PostgreSQL"], "an attempt that outlasts its timeout is undone and counts", async (rig) => {
  const hang = onEvent(Note, (_note, context) => count(context, "hung").then(() => new Promise(() => {})));
  const app = await rig.start([consumer("notes", [hang], { timeout: "50ms", attempts: 2, backoff: "1ms" })]);
  await app.note("k", 1);
  assert.match((await deadLetters(app, "beta.notes"))[0].error, /DEADLINE_EXCEEDED/);
  assert.equal(await app.counted("hung"), 0);
});

testOn(["PostgreSQL"], "applied events are pruned after their retention, and dead letters never", async (rig) => {
  const picky = onEvent(Note, ({ number }) => number === 0 ? fail("ABORTED", "NO", "No") : undefined);
  const handlers = [consumer("notes", [picky], { attempts: 1 })];
  const app = await rig.start(handlers);
  await app.note("k", 0, 1, 2);
  await app.settle();
  await app.sql("update tenon.inbox set finished_at = now() - interval '8 days' where seq < 3");
  await rig.start(handlers);
  await until(async () => (await app.sql("select from tenon.inbox")).length < 3);
  assert.deepEqual(await app.sql("select seq::int, state from tenon.inbox order by 1"), [
    { seq: 1, state: "dead" },
    { seq: 3, state: "done" },
  ]);
});

testOn(
  ["PostgreSQL"],
  "forgetting a consumer that is still there drops only the types it has given up",
  async (rig) => {
    const refuse = (type) => onEvent(type, () => fail("ABORTED", "NO", "No"));
    const emitBoth = (app) => app.command(({ emit }) => [Item, Note].forEach((type) => emit(type, {}, { key: "k" })));
    const before = await rig.start([consumer("notes", [refuse(Note), refuse(Item)], { attempts: 1 })]);
    await emitBoth(before);
    await deadLetters(before, "beta.notes", 2);
    await before.stop();
    const app = await rig.start([consumer("notes", [refuse(Note)], { attempts: 1 })]);
    assert.equal(await app.admin.forget({ consumer: "beta.notes" }), 1);
    await emitBoth(app);
    await app.settle();
    assert.deepEqual((await deadLetters(app, "beta.notes", 2)).map(({ type }) => type), [Note.typeName, Note.typeName]);
  },
);

testOn(["PostgreSQL"], "large events are relayed in batches of bounded size, with no polling", async (rig) => {
  const batches = [];
  const handle = (_request, { emit }) => (range(3).forEach(() => emit(Note, { text: "x".repeat(3.2e6) })), ok({}));
  const app = await rig.launch({
    modules: [alpha({ emits: [Note], write: { handle } })],
    transport: copyingTo((envelopes) => Promise.resolve(void batches.push(envelopes.length))),
  });
  await app.settle();
  valueOf(await app.call(Alpha.write, {}));
  await until(() => batches.reduce((sum, length) => sum + length, 0) === 3);
  assert.deepEqual(batches, [2, 1]);
});
