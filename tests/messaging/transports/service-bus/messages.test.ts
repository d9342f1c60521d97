import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { until } from "../../../support/apps.ts";
import { range } from "../../rig.ts";
import { event } from "../contract.ts";
import { testTogether } from "./rig.ts";

const sized = (id, bytes, key = "key") => ({ ...event(id), key, payload: new Uint8Array(bytes) });

testTogether("messages in Service Bus", {
  async "of many keys need few sessions, and keep each key's order on a partitioned topic"(rig) {
    rig.byHand({ topic: { EnablePartitioning: "true" } });
    const events = range(450).map((n) => sized(n, n % 3, `key ${n % 150}`));
    await (await rig.open()).send(events);
    await rig.arrived(450);
    const byKey = (all) => Object.groupBy([...all].map(({ key, id }) => ({ key, id })), ({ key }) => key);
    assert.deepEqual(byKey(rig.inbox.values()), byKey(events));
    assert.equal(new Set(rig.namespace.transfers.flat().map(({ group_id }) => group_id)).size, 4);
  },

  async "carry long ids and keys whole, and a replay passes duplicate detection"(rig) {
    rig.byHand({ topic: { RequiresDuplicateDetection: "true" } });
    const { send } = await rig.open();
    const long = { ...sized("i".repeat(300), 0), key: `${"ü".repeat(500)}\n` };
    for (const _ of range(2)) {
      await send([long]);
      assert.deepEqual(await rig.arrived(1), [long.id]);
      assert.equal(rig.inbox.get(long.id).key, long.key);
      rig.inbox.clear();
    }
  },

  async "are refused above the limits, and the largest that is not refused arrives"(rig) {
    const { send, refuses, publish, well } = await rig.open();
    await well();
    const [, bytes] = /it has (\d+) bytes.*MAX_MESSAGE_BYTES is 262144/.exec(refuses(sized(1, 256 << 10)));
    const room = (512 << 10) - bytes;
    assert.match(refuses(sized(1, 0, "k".repeat(33_000))), /cloudEvents_partitionkey.*32768/);
    const wide = "w".repeat(12_000);
    assert.match(refuses({ ...sized(1, 0, wide), tenant: wide, requestId: wide }), /properties have.*65536/);
    await assert.rejects(publish([sized(1, 1), sized(2, room + 1)]), { eventId: "2" });
    await send([sized(1, 100_000), sized(2, room), sized(3, 100_000), sized(4, 100_000), sized(5, 100_000)]);
    assert.deepEqual(await rig.arrived(5), ["1", "2", "3", "4", "5"]);
  },

  async "that the service refuses all the same are named, and no other is"(rig) {
    const { publish, send, well } = await rig.open({ maxBytes: 1 << 20 });
    await well();
    const small = range(8).map((n) => sized(n, 1, `key ${n}`));
    await assert.rejects(publish([...small, sized("large", 300_000, "key 0")]), { eventId: "large" });
    rig.namespace.objectsTo = ({ application_properties }) => application_properties.cloudEvents_id === "odd";
    await assert.rejects(publish([...small, sized("odd", 1, "key 0")]), { eventId: "odd" });
    await send(small);
    assert.equal((await rig.arrived(8)).length, 8);
  },

  async "may be larger than a batch in the Premium tier"(rig) {
    rig.namespace.tier = "Premium";
    await (await rig.open({ maxBytes: 2 << 20 })).send([sized(1, 1), sized(2, 1_200_000), sized(3, 1)]);
    assert.deepEqual(await rig.arrived(3), ["1", "2", "3"]);
    assert.equal(rig.inbox.get("2").payload.length, 1_200_000);
  },

  async "of another system arrive in any session or none"(rig) {
    const { logs, well } = await rig.open();
    await well();
    const structured = (id) => ({ specversion: "1.0", id, source: "crm", type: "t.X", data: { n: 1 } });
    const contentType = "application/cloudevents+json";
    await rig.sendForeign(
      ...range(20).map((n) => ({ subject: "t.X", sessionId: `${n}`, contentType, body: structured(`${n}`) })),
      { subject: "t.X", contentType, body: structured("alone") },
      { bodyType: "value", body: JSON.stringify(structured("text")), properties: { subject: "t.X", groupId: "s" } },
      { subject: "t.X", sessionId: "s", messageId: "bare", body: Buffer.from([8, 1]) },
    );
    const ids = [...range(20), "alone", "text"].map((id) => `crm#${id}`);
    assert.deepEqual(new Set(await rig.arrived(23)), new Set([...ids, "bare"]));
    await until(() => logs.some(({ cause, consumer }) => cause === "Session id is null." && consumer === "a.one"));
    await until(() => rig.subscription().dead.length + rig.subscription().messages.length === 0);
  },
});
