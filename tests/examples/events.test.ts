import { ok } from "@tenon/core";
import assert from "node:assert/strict";
import { Item, Note, testOn } from "../messaging/rig.ts";
import { valueOf } from "../support/apps.ts";
import { Alpha, alpha, beta } from "../support/probe.ts";
import { archive, copyingTo, sweep } from "./events.ts";

testOn(["PGlite"], "the manual's consumer, job and transport work together", async (rig) => {
  const copies = [];
  const handle = (_request, { emit }) => {
    emit(Note, { text: "new", number: 0 });
    emit(Item, { name: "old", quantity: 2 });
    return ok({});
  };
  const app = await rig.launch({
    modules: [alpha({ emits: [Note, Item], write: { handle } }), beta({ tables: true, handlers: [archive, sweep] })],
    transport: copyingTo((envelopes) => Promise.resolve(void copies.push(...envelopes))),
  });
  const filed = async () => {
    await app.settle();
    return (await app.sql("select text from beta.rows order by 1")).map(({ text }) => text);
  };
  valueOf(await app.call(Alpha.write, {}));
  assert.deepEqual(await filed(), ["new", "old"]);
  assert.deepEqual(copies.map(({ type }) => type), [Note.typeName, Item.typeName]);
  rig.advance(25 * 3_600_000);
  assert.deepEqual(await filed(), ["old"]);
});
