import assert from "node:assert/strict";
import { until } from "../../../support/apps.ts";
import { signatureOf } from "../../../support/service-bus/access.ts";
import { event } from "../contract.ts";
import { NAME, testTogether, TOPIC } from "./rig.ts";

const USER = ["Send", "Listen"];
const labelsOf = ({ rules }) => [...rules.values()].map(({ label, sql }) => label ?? sql).sort();

testTogether("the entities in Service Bus", {
  async "never take all messages or only some types, while instances create them together"(rig) {
    const types = ["t.X", "acme:it's/<new>"];
    const seen = new Set();
    rig.service.afterAdministration = () => {
      const rules = [...rig.namespace.topics.get(TOPIC)?.subscriptions.get(NAME)?.rules.values() ?? []];
      if (!rig.namespace.topics.get(TOPIC)?.subscriptions.size) return;
      seen.add(`${[...types, "t.Other"].map((subject) => rules.some(({ takes }) => takes({ subject })))}`);
    };
    const instances = await Promise.all([rig.open({ types }), rig.open({ types })]);
    for (const instance of instances) await instance.well();
    assert.deepEqual([...seen], ["true,true,false"]);
    assert.deepEqual(labelsOf(rig.subscription()), types.toSorted());
  },

  async "serve two releases at once, and lose an operator's rule for everything"(rig) {
    rig.byHand({ rule: { name: "$Default", sql: "1=1" } });
    const old = await rig.open({ types: ["t.X"] });
    await (await rig.open({ types: ["t.Y"], reads: false })).send([event(1, "t.Y")]);
    await old.send([event(2, "t.Other"), event(3)]);
    assert.deepEqual(await rig.arrived(2), ["1", "3"]);
    assert.deepEqual(labelsOf(rig.subscription()), ["t.X", "t.Y"]);
  },

  async "are created again after they were deleted, before the next event is sent"(rig) {
    const { send } = await rig.open();
    await send([event(1)]);
    await rig.arrived(1);
    rig.namespace.topics.find(TOPIC).subscriptions.remove(NAME);
    await send([event(2)]);
    assert.deepEqual(await rig.arrived(2), ["1", "2"]);
  },

  async "hold events back while one is missing that Tenon may not create"(rig) {
    const process = await rig.open({ rights: USER });
    assert.match(
      `${await process.troubled("ENTITY_MISSING")}`,
      /^There is no topic tenon\.events.*"tenon servicebus"/,
    );
    rig.byHand();
    await process.send([event(1)]);
    await rig.arrived(1);
    await process.well();

    rig.subscription().rules.remove("x");
    await assert.rejects(process.publish([event(2)]), /tenon\.a\.one of tenon\.events has no rule for t\.X/);
    assert.equal(process.isUp(), false);
    rig.namespace.createRule(rig.subscription(), { name: "sql", sql: "sys.Label IN ('t.X')" });
    await process.well();

    rig.namespace.topics.find(TOPIC).subscriptions.remove(NAME);
    await assert.rejects(process.publish([event(2)]));
    const causes = await process.troubled("ENTITY_MISSING");
    assert.equal(causes.length, 3);
    assert.match(causes[2], /has no subscription tenon\.a\.one for a\.one/);
    assert.equal(rig.namespace.transfers.length, 1);
  },

  async "are trusted, with one warning, by a process that may only send"(rig) {
    rig.byHand();
    const { send, logs } = await rig.open({ rights: ["Send"], reads: false });
    for (const id of [1, 2]) await send([event(id)]);
    assert.equal(logs.filter(({ cause }) => /Give Tenon the Listen right/.test(cause)).length, 1);
    assert.equal(await (await rig.open({ rights: USER, reads: false })).waiting("a.one"), 2);
  },

  async "are below the EntityPath of a ready-made signature"(rig) {
    const { service, namespace } = rig;
    namespace.createTopic("team/shared");
    namespace.createSubscription("team/shared", NAME, { RequiresSession: "true" });
    service.access.policies.set("topic", { key: "key", rights: USER });
    const [sr, se] = [encodeURIComponent(`sb://${service.host}/team/shared`), 2 ** 32];
    const signature = `SharedAccessSignature sr=${sr}&sig=${encodeURIComponent(signatureOf("key", sr, se))}&se=${se}`;
    const connectionString = `Endpoint=sb://${service.host};SharedAccessSignature=${signature}&skn=topic;` +
      "EntityPath=team/shared;UseDevelopmentEmulator=true";
    await (await rig.open({ connectionString })).send([event(1)]);
    assert.deepEqual(await rig.arrived(1), ["1"]);
  },

  async "cannot be in the Basic tier"(rig) {
    rig.namespace.tier = "Basic";
    assert.match(`${await (await rig.open()).troubled("MISCONFIGURED")}`, /Basic tier, which has no topics/);
  },

  async "must have sessions"(rig) {
    rig.byHand({ subscription: { RequiresSession: "false" } });
    const [manager, user] = await Promise.all([rig.open({ reads: false }), rig.open({ rights: USER })]);
    assert.match(`${await manager.troubled("MISCONFIGURED")}`, /has no sessions/);
    assert.match(`${await user.troubled("MISCONFIGURED")}`, /session/);
    assert.equal(user.isReceiving(), false);
  },

  async "get a warning where they would drop events"(rig) {
    rig.byHand({ topic: { DefaultMessageTimeToLive: "P14D" }, subscription: { AutoDeleteOnIdle: "PT5M" } });
    const { logs, well } = await rig.open({ reads: false });
    await well();
    await until(() => logs.some(({ cause }) => /idle for PT5M/.test(cause)));
    await until(() => logs.some(({ cause }) => /waited for P14D/.test(cause)));
  },
});
