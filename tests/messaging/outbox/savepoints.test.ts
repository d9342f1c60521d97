import { consumer, onEvent } from "@tenon/core";
import assert from "node:assert/strict";
import { valueOf } from "../../support/apps.ts";
import { alphaRows } from "../../support/probe.ts";
import { Note, testOn } from "../rig.ts";

testOn(["PGlite", "PostgreSQL"], "an event is undone with its savepoint, and with no other", async (rig) => {
  const heard = [];
  const app = await rig.start([consumer("hear", [onEvent(Note, ({ text }) => void heard.push(text))])]);
  valueOf(
    await app.command(async ({ db, emit }) => {
      const note = (text) => emit(Note, { text }, { key: "k" });
      const [entered, beside] = [Promise.withResolvers(), Promise.withResolvers()];
      const failing = db.savepoint(async (db) => {
        await db.insert(alphaRows).values({ text: "undone" });
        await db.savepoint(() => Promise.resolve(note("in one that is undone later")));
        entered.resolve();
        await beside.promise;
        note("undone");
        throw new Error("No");
      }).catch(() => {});
      await entered.promise;
      note("beside");
      beside.resolve();
      await failing;
      await db.transaction(async (tx) => {
        note("kept");
        await tx.transaction((tx) => (note("rolled back"), tx.rollback())).catch(() => {});
      });
      note("after");
    }),
  );
  await app.settle();
  assert.deepEqual(heard, ["beside", "kept", "after"]);
});
