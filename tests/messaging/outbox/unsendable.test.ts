import { consumer, job, onEvent, saga, sagaTable, UnsendableEvent } from "@tenon/core";
import { pgSchema } from "drizzle-orm/pg-core";
import assert from "node:assert/strict";
import { tooLarge } from "../../../src/messaging/transports/unsendable.ts";
import { until } from "../../support/apps.ts";
import { migrationFolder } from "../../support/migration-folders.ts";
import { deadLetters, Item, Note, Reply, testOn } from "../rig.ts";

const LARGE = "x".repeat(200);
const REFUSAL = /probe\.v1\.\w+ (evt_\w+ )?cannot be sent: it has 2\d\d bytes as a message, and the limit of X is 100/;
const RUNS = `create table beta.runs (
  tenant text not null default tenon.current_tenant(), id text not null, status text not null, state jsonb not null,
  compensations jsonb not null, timeout_id text, started_at timestamptz not null, finished_at timestamptz,
  primary key (tenant, id))`;

testOn(["PostgreSQL"], "an event that cannot be sent", async (rig, t) => {
  const broker = { known: 100, real: 100, up: true };
  const over = ({ payload }, limit) => tooLarge(payload.length, limit, "the limit of X");
  const transport = () => ({
    refuses: (envelope) => over(envelope, broker.known),
    async publish(envelopes, storeHere) {
      for (const envelope of envelopes) {
        if (over(envelope, broker.real)) throw new UnsendableEvent(envelope, over(envelope, broker.real));
        await storeHere([envelope]);
      }
    },
    isUp: () => broker.up,
    close: () => Promise.resolve(),
  });
  const seen = [];
  const handlers = [
    consumer("notes", [onEvent(Note, ({ number }) => void seen.push(number))]),
    job("big", { every: "1h", attempts: 1, handle: ({ emit }) => emit(Reply, { text: LARGE }) }),
    saga("steps", sagaTable(pgSchema("beta"), "runs"), ({ start }) => [
      start(Item, { state: () => ({}) }, (_item, { saga }) => saga.undoWith(Reply, { text: LARGE })),
    ], { attempts: 1 }),
  ];
  const migrations = await migrationFolder(rig.env.TENON_DATA_DIR, { "0000_runs": RUNS });
  const app = await rig.start(handlers, { transport, migrations });
  const emitAll = (texts, options) =>
    app.command(({ emit }) => {
      for (const [number, text] of Object.entries(texts)) {
        emit(Note, { text, number: +number, pin: "s3cret" }, { key: "k", ...options });
      }
    });
  const buried = () => app.logs.filter(({ message }) => message.includes("cannot be sent, and became"));

  await t.step("fails its command, also if it is delayed and while the broker is down", async () => {
    broker.up = false;
    for (const options of [{}, { after: "1h" }]) {
      app.logs.length = 0;
      assert.equal((await emitAll({ 0: "", 1: LARGE }, options)).ok, false);
      assert.match(String(app.logs.find(({ error }) => error).error), REFUSAL);
    }
    assert.partialDeepStrictEqual(await app.admin.backlog(), { outbox: 0, delayed: 0 });
    broker.up = true;
  });

  await t.step("fails a job, and the step of a saga that would undo with it", async () => {
    await app.command(({ emit }) => emit(Item, { name: "a" }, { key: "a" }));
    rig.advance(3_700_000);
    await app.settle();
    for (const name of ["beta.big", "beta.steps"]) assert.match((await deadLetters(app, name))[0].error, REFUSAL);
  });

  for (const [how, known] of [["the transport knows", 100], ["only the broker tells", Infinity]]) {
    await t.step(`becomes a dead letter while its key goes on, where ${how}`, async () => {
      Object.assign(broker, { known: Infinity, up: false });
      seen.length = app.logs.length = 0;
      await emitAll({ 1: "", 2: LARGE, 3: "", 4: LARGE, 5: "" });
      Object.assign(broker, { known, real: 100, up: true });
      await app.settle();
      assert.deepEqual(seen, [1, 3, 5]);
      const letters = await deadLetters(app, "outbox", 2);
      assert.match(letters[0].error, REFUSAL);
      assert.ok(letters[0].payload.includes("xxx") && !letters[0].payload.includes("s3cret"), letters[0].payload);
      assert.deepEqual(buried().map(({ event }) => event), letters.map(({ id }) => id));
      assert.deepEqual(app.logs.filter(({ level }) => level === "warn"), []);

      assert.equal(await app.admin.replay({ id: letters[0].id }), 1);
      await until(() => buried().length === 3, "the replayed event to be refused again");
      Object.assign(broker, { known: Infinity, real: Infinity });
      assert.equal(await app.admin.discard({ id: letters[1].id }), 1);
      assert.equal(await app.admin.replay({ consumer: "outbox" }), 1);
      await app.settle();
      assert.deepEqual(seen, [1, 3, 5, 2]);
      await deadLetters(app, "outbox", 0);
    });
  }
});
