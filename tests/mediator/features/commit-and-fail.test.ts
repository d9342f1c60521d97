import { consumer, fail, ok, onEvent } from "@tenon/core";
import { testApp } from "@tenon/core/testing";
import assert from "node:assert/strict";
import { ItemSchema } from "../../gen/probe/v1/probe_pb.ts";
import { outcomeOf, valueOf } from "../../support/apps.ts";
import { Alpha, alpha, alphaRows, Beta, beta, betaRows } from "../../support/probe.ts";

const REFUSED = fail("UNAUTHENTICATED", "REFUSED", "Refused");

Deno.test("commitAndFail", async (t) => {
  let body;
  const record = async (text, { db, emit }) => {
    await db.insert(alphaRows).values({ text });
    emit(ItemSchema, { name: text });
  };
  const keeping = async ({ text }, context) => (await record(text, context), context.commitAndFail(REFUSED));
  const listing = (rows) => ({
    handle: async (_request, { db }) =>
      ok({ items: (await db.select().from(rows)).map(({ text }) => ({ name: text })) }),
  });
  const withDb = { name: "row", load: async ({ pin }, { db }) => pin ? await db.select().from(alphaRows) : [] };
  await using app = await testApp([
    alpha({
      tables: true,
      dependsOn: ["beta"],
      emits: [ItemSchema],
      read: listing(alphaRows),
      write: { handle: (request, context) => body(request, context) },
      writeMore: { resource: withDb, handle: keeping },
    }),
    beta({
      tables: true,
      look: listing(betaRows),
      change: {
        async handle({ text }, { db, commitAndFail }) {
          await db.insert(betaRows).values({ text });
          return commitAndFail(REFUSED);
        },
      },
      handlers: [consumer("keeper", [onEvent(ItemSchema, async ({ name }, { db, commitAndFail }) => {
        if (name !== "consumed") return;
        await db.insert(betaRows).values({ text: crypto.randomUUID() });
        return commitAndFail(REFUSED);
      })], { attempts: 1 })],
    }),
  ]);
  const stored = async (method) => valueOf(await app.call(method, {})).items.map(({ name }) => name);
  /** Which of `texts` are rows. They must be those that are events. */
  const kept = async (...texts) => {
    const [rows, events] = [await stored(Alpha.read), (await app.emitted(ItemSchema)).map(({ name }) => name)];
    assert.deepEqual(events.toSorted(), rows.toSorted());
    return texts.filter((text) => rows.includes(text));
  };
  const run = (handle, options) => (body = handle, app.call(Alpha.write, { text: "" }, options));

  await t.step("keeps writes and events, and answers with the failure", async () => {
    assert.deepEqual(await run((_, context) => keeping({ text: "plain" }, context)), REFUSED);
    assert.deepEqual(await kept("plain"), ["plain"]);
  });
  await t.step("counts only for the failure that is returned", async () => {
    await run(async (_, context) => (await keeping({ text: "dropped" }, context), REFUSED));
    await run(async (_, context) => [await keeping({ text: "first" }, context), context.commitAndFail(REFUSED)][0]);
    assert.deepEqual(await kept("dropped", "first"), ["first"]);
  });
  await t.step("frees an idempotency key at once, whoever has opened the transaction", async () => {
    for (const pin of ["", "resource"]) {
      const nested = (request, idempotencyKey) =>
        run(async (_, context) => {
          await record(`around ${request.text}`, context);
          return context.commitAndFail(await context.call(Alpha.writeMore, request, { idempotencyKey }));
        });
      const direct = (request, idempotencyKey) => app.call(Alpha.writeMore, request, { idempotencyKey });
      for (const send of [direct, nested]) {
        const [key, texts] = [crypto.randomUUID(), [crypto.randomUUID(), crypto.randomUUID()]];
        for (const text of texts) assert.deepEqual(await send({ text, pin }, key), REFUSED);
        assert.deepEqual(await kept(...texts), texts);
      }
    }
  });
  await t.step("within a module, leaves the last word to the caller", async () => {
    const around = (text, finish) =>
      run(async (_, context) => {
        await record(`outer ${text}`, context);
        return finish(await context.call(Alpha.writeMore, { text }), context);
      });
    assert.deepEqual(await around("passed on", (failed) => failed), REFUSED);
    assert.equal(outcomeOf(await around("handled", () => ok({}))), "OK");
    assert.deepEqual(await kept("passed on", "outer passed on", "handled", "outer handled"), [
      "handled",
      "outer handled",
    ]);
  });
  await t.step("in another module, commits that module's writes only", async () => {
    await run(async (_, context) => {
      const failed = await context.call(Beta.change, { text: "theirs" });
      return (await record("ours", context), failed);
    });
    assert.deepEqual([await kept("ours"), await stored(Beta.look)], [[], ["theirs"]]);
  });
  await t.step("is refused in a consumer, whose retries would each write", async () => {
    await assert.rejects(app.emit(ItemSchema, { name: "consumed" }), /a retry would write twice/);
    assert.deepEqual(await stored(Beta.look), ["theirs"]);
  });
});
