import { consumer, onEvent } from "@tenon/core";
import assert from "node:assert/strict";
import { watchUnattended } from "../../../src/messaging/inbox/unattended.ts";
import { until } from "../../support/apps.ts";
import { Note, testOn } from "../rig.ts";

testOn(["PostgreSQL"], "events that no process takes are warned of", async (rig) => {
  const handlers = ["absent", "slow", "fresh"].map((name) => consumer(name, [onEvent(Note, () => {})]));
  const start = () => rig.start(handlers, { env: { TENON_MODULES: "alpha", TENON_REMOTE_BETA: "http://127.0.0.1:1" } });
  const first = await start();
  await first.note("a", 1);
  await first.note("b", 1);
  await until(async () => (await first.sql("select from tenon.inbox")).length === 6);
  await first.sql("update tenon.inbox set due_at = now() - interval '2 min' where consumer <> 'beta.fresh'");
  await first.sql("select tenon.claim_known('beta.slow', 'slow', array[$1], 1, 3600000, 0)", Note.typeName);

  const { logs } = await start();
  const warnings = () => logs.filter(({ message }) => /no process takes them/.test(message));
  await until(() => warnings().length > 0);
  assert.deepEqual(warnings().map(({ level, message }) => [level, message.split(" ")[2]]), [["warn", "beta.absent"]]);

  let warned = 0;
  const log = { warn: () => warned++ };
  const [elsewhere, here] = [false, true].map((hosted) => watchUnattended(first.sql, () => hosted, log));
  for (const check of [elsewhere, elsewhere, here]) await check();
  assert.equal(warned, 1, "once, and not by the consumer's own process");
});
