import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { deadLetters, testOn } from "../messaging/rig.ts";
import { tenon } from "./tenon.ts";

/** Leaves two dead letters for `catalog.stock`, and one for a consumer that is not in the code. */
async function shopWithDeadLetters(rig) {
  const app = await rig.launch(shop);
  const receive = (id, consumer) => {
    const envelope = { id, type: "shop.orders.v1.StockRequested", key: id, tenant: "default", requestId: "r" };
    const stored = JSON.stringify([{ ...envelope, emittedAt: new Date(), payload: "//8=" }]);
    return app.sql("select tenon.receive($1::text::jsonb, $2, 'test')", stored, consumer);
  };
  for (const id of ["evt_a", "evt_b"]) await receive(id, "catalog.stock");
  await deadLetters(app, "catalog.stock", 2);
  await receive("evt_c", "catalog.gone");
  return app;
}

function eventsCommand({ env }) {
  return async (args, expectedCode = 0) => {
    const { code, stdout, stderr } = await tenon(["events", ...args], { env });
    assert.equal(code, expectedCode, stderr);
    return stdout + stderr;
  };
}

testOn(["PostgreSQL"], "tenon events works beside a running server", async (rig) => {
  const app = await shopWithDeadLetters(rig);
  const events = eventsCommand(rig);
  assert.match(await events([]), /Outbox: 0\b[^]*catalog.gone +1 +0 +0[^]*catalog.stock +0 +0 +2/);
  assert.match(await events(["list"]), /evt_a +catalog.stock +shop.orders.v1.StockRequested +The payload is not/);
  assert.match(await events(["show", "evt_b"]), /payload +base64:\/\/8=/);
  assert.match(await events(["discard", "evt_b"]), /Discarded 1 dead letter\./);
  assert.match(await events(["replay", "evt_b"], 1), /There is no dead letter evt_b/);
  assert.match(await events(["replay", "--all", "--consumer", "catalog.stok"], 1), /no consumer.*catalog.stock/);

  const [before] = await deadLetters(app, "catalog.stock");
  assert.match(await events(["replay", "evt_a"]), /Replayed 1 dead letter\./);
  assert.notEqual((await deadLetters(app, "catalog.stock"))[0].diedAt, before.diedAt, "the server tried it again");
  assert.deepEqual(JSON.parse(await events(["forget", "catalog.gone", "--json"])), { count: 1 });
  assert.doesNotMatch(JSON.stringify(await app.admin.backlog()), /gone/);

  await app.sql("select tenon.attend('catalog.stock', 'newer', '{shop.Added}', '{}', null, 60000, 60000)");
  assert.match(await events(["forget", "catalog.stock"], 1), /^(?![^]*\n +at ).*still runs catalog.stock.*shop.Added/);
  await app.sql("update tenon.readers set awaited_until = now() where instance = 'newer'");
  await app.sql("update tenon.readers set since = now() - interval '1 hour'");
  await app.sql(`select tenon.receive('[{"id": "evt_d", "type": "shop.Added"}]', 'catalog.stock', 'test')`);
  await app.settle();
  assert.match(await events([]), /catalog.stock +0 +0 +1[^]*Set aside[^]*catalog.stock +shop.Added +1/);
  assert.match(await events(["forget", "catalog.stock"]), /1 of its events were deleted/);
  assert.deepEqual((await app.admin.backlog()).setAside, []);
});

testOn(["PGlite"], "tenon events works once the server has stopped", async (rig) => {
  const app = await shopWithDeadLetters(rig);
  const events = eventsCommand(rig);
  assert.match(await events([], 1), /in use|another process/i);
  await app.stop();
  assert.match(await events(["replay", "--all"]), /Replayed 2 dead letters/);
  const { consumers } = JSON.parse(await events(["--json"]));
  assert.deepEqual(consumers[1], { consumer: "catalog.stock", pending: 2, retrying: 0, dead: 0 });
});

Deno.test("tenon events discards nothing unless it is told what", async () => {
  assert.match(await eventsCommand({})(["discard"], 2), /needs an event's id/);
  assert.match(await eventsCommand({})(["discard", "evt_a", "--all"], 2), /"evt_a" is not expected/);
});
