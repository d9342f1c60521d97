import assert from "node:assert/strict";
import { until } from "../../../support/apps.ts";
import { range } from "../../rig.ts";
import { event } from "../contract.ts";
import { testTogether, TOPIC } from "./rig.ts";

const events = (count) => range(count).map((id) => event(id));

/** Keeps a process's batches from being stored, until `open` is called. */
function gate() {
  const { promise, resolve } = Promise.withResolvers();
  const gate = { open: resolve, isReached: false, beforeStore: () => (gate.isReached = true, promise) };
  return gate;
}

testTogether("when Service Bus", {
  async "is down at the start and later, each outage is one line, and nothing is lost"(rig) {
    rig.byHand({ subscription: { LockDuration: "PT2S" } });
    rig.service.down();
    const process = await rig.open();
    for (const outage of [1, 2]) {
      await until(() => !process.isUp());
      assert.equal((await process.troubled("UNREACHABLE")).length, outage);
      await assert.rejects(process.publish([event(outage)]));
      rig.service.up();
      await process.send([event(outage)]);
      await rig.arrived(outage);
      await process.well();
      assert.equal(process.logs.filter(({ message }) => message === "Service Bus answers again").length, outage);
      rig.service.down();
    }
  },

  async "refuses the key, one line says so without it"(rig) {
    const connectionString = rig.service.connectionString("Manage");
    const policy = rig.service.access.policies.get("policy0");
    const { key } = policy;
    policy.key = "another";
    const process = await rig.open({ connectionString });
    await process.troubled("CREDENTIALS_REFUSED");
    policy.key = key;
    await process.well();
    assert.deepEqual(await process.troubled(undefined).then(() => process.logs.map(({ message }) => message)), [
      "Service Bus refuses Tenon's credentials: events wait in the outbox",
      "Service Bus answers again",
    ]);
    assert.ok(!JSON.stringify(process.logs).includes(key));
  },

  async "throttles, a batch goes on where it was"(rig) {
    const { send, well } = await rig.open();
    await well();
    rig.namespace.credits = 100;
    const sending = send(events(200));
    await rig.arrived(100);
    rig.namespace.credits = 100;
    await sending;
    assert.deepEqual(await rig.arrived(200), range(200).map(String));
  },

  async "has a full topic, that is one line however often it is tried, and reading makes room"(rig) {
    rig.byHand({ topic: { MaxSizeInMegabytes: "0.0001" } });
    const process = await rig.open({ reads: false });
    await process.send([event(1)]);
    for (const _ of range(2)) {
      await until(() => process.isUp());
      await assert.rejects(process.publish([event(2)]), /maximum entity size/);
    }
    assert.equal((await process.troubled("FULL")).length, 1);
    await rig.open();
    await process.send([event(2)]);
    assert.equal(process.trouble(), undefined);
  },

  async "has a disabled topic or subscription, events wait"(rig) {
    const subscription = rig.byHand();
    const process = await rig.open({ rights: ["Send", "Listen"] });
    for (const [id, { settings }] of [rig.namespace.topics.find(TOPIC), subscription].entries()) {
      await process.well();
      settings.Status = "Disabled";
      await assert.rejects(process.publish([event(id)]));
      assert.match((await process.troubled("MISCONFIGURED")).at(-1), /disabled/);
      settings.Status = "Active";
      await process.send([event(id)]);
      await rig.arrived(id + 1);
    }
  },

  async "takes a session's lock away, the events still arrive in order"(rig) {
    const held = gate();
    const { send } = await rig.open(held);
    await send(events(3));
    await until(() => held.isReached);
    rig.service.deliveries.expireLocks();
    await send([event(3)]);
    held.open();
    assert.deepEqual(await rig.arrived(4), ["0", "1", "2", "3"]);
    await until(() => rig.subscription().messages.length === 0);
  },

  async "has short locks, they are renewed"(rig) {
    rig.byHand({ subscription: { LockDuration: "PT2S" } });
    await (await rig.open()).send(events(1));
    await until(() => rig.service.deliveries.renewed >= 2);
  },

  async "counts deliveries, an instance without its database uses up none"(rig) {
    const subscription = rig.byHand({ subscription: { MaxDeliveryCount: "1" } });
    const held = gate();
    const lame = await rig.open({ ...held, canStore: () => Promise.resolve(!held.isReached) });
    await lame.send(events(3));
    await until(() => held.isReached && rig.service.deliveries.receivers.size === 0);
    assert.equal(lame.isReceiving(), false);
    assert.deepEqual(subscription.messages.map(({ deliveries }) => deliveries), [0, 0, 0]);
    await rig.open();
    assert.deepEqual(await rig.arrived(3), ["0", "1", "2"]);
  },

  async "gives up on a message, it is applied late, with a warning"(rig) {
    const settings = { DefaultMessageTimeToLive: "PT0.01S", DeadLetteringOnMessageExpiration: "true" };
    const subscription = rig.byHand({ subscription: settings });
    await (await rig.open({ reads: false })).send(events(1));
    await until(() => subscription.dead.length === 1);
    const { logs } = await rig.open();
    assert.deepEqual(await rig.arrived(1), ["0"]);
    await until(() => subscription.dead.length === 0);
    assert.ok(logs.some(({ level, cause }) => level === "warn" && cause === "TTLExpiredException"));
  },
});
