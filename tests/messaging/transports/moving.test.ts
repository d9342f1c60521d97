// The procedure of docs/operations/brokers.md, while events are being emitted.
import { consumer, onEvent } from "@tenon/core";
import assert from "node:assert/strict";
import { readBrokerBacklog } from "../../../src/cli/broker-backlog.ts";
import { until } from "../../support/apps.ts";
import { alpha, beta } from "../../support/probe.ts";
import { freshDatabase, testWith } from "../../support/servers.ts";
import { freeAddress } from "../../split/topologies.ts";
import { amqpUrl, FAST_POLLING, freshBroker, Note, openRig, range } from "../rig.ts";
import { freshNats } from "./nats/place.ts";

const KEYS = ["a", "b", "c"];

function testMoving(name, body) {
  testWith(["DATABASE_URL", "AMQP_URL", "NATS_URL"], name, async () => {
    await using rabbit = await freshBroker();
    rabbit.consumers.add("beta.notes");
    await using nats = await freshNats();
    await using own = await freshDatabase();
    await using rig = await openRig({ database: "postgres" });
    const seen = Object.fromEntries(KEYS.map((key) => [key, []]));
    const sent = Object.fromEntries(KEYS.map((key) => [key, 0]));
    const notes = consumer("notes", [onEvent(Note, ({ text, number }) => void seen[text].push(number))]);
    const application = { modules: [alpha({ tables: true }), beta({ tables: true, handlers: [notes] })] };
    const total = () => KEYS.reduce((sum, key) => sum + sent[key], 0);

    /** The instances that take requests. */
    const serving = [];
    const underWay = new Map();
    let flowing = true;
    const traffic = Promise.all(KEYS.map(async (key) => {
      while (flowing) {
        const app = serving[sent[key] % serving.length];
        if (app) await underWay.set(key, app.note(key, sent[key]++)).get(key);
        await new Promise((resolve) => setTimeout(resolve, 50));
      }
    }));
    const someTraffic = (from = total()) => until(() => total() >= from + 9, "traffic");
    const start = (env) => rig.start([notes], { env: { ...FAST_POLLING, DATABASE_POOL_SIZE: "4", ...env } });
    try {
      await body({
        brokers: { database: {}, rabbit: { AMQP_URL: amqpUrl, AMQP_PREFIX: rabbit.prefix }, nats: nats.env },
        ownUrl: own.url,
        serving,
        start,
        someTraffic,
        held: async (env) => (await readBrokerBacklog(application, env)).consumers[0]?.waiting ?? 0,
        /** Replaces the instances one at a time, so that both settings run at once. */
        async rollOut(env) {
          for (const old of [...serving]) {
            serving.push(await start(env));
            await someTraffic();
            serving.shift();
            await Promise.all(underWay.values());
            await old.stop();
          }
        },
        async caughtUp(goal = { ...sent }) {
          await until(() => KEYS.every((key) => seen[key].length >= goal[key]), "the events so far", 30_000);
        },
      });
    } finally {
      flowing = false;
      await traffic;
    }
    await until(() => KEYS.every((key) => seen[key].length >= sent[key]), "every event", 30_000);
    assert.deepEqual(seen, Object.fromEntries(KEYS.map((key) => [key, range(sent[key])])));
  });
}

testMoving("one database moves to RabbitMQ, to NATS and back, with every event in order", async (world) => {
  const { brokers: { database, rabbit, nats }, serving, start, held, rollOut, someTraffic, caughtUp } = world;
  serving.push(await start(database));
  for (const [from, to] of [[database, rabbit], [rabbit, nats], [nats, database]]) {
    await someTraffic();
    await serving[0].admin.pause();
    await until(async () => await held(from) === 0);
    await rollOut(to);
    assert.equal(await held(from), 0);
    assert.ok((await serving[0].admin.backlog()).outbox >= 9);
    await until(() => serving[0].logs.some(({ message }) => message.includes("outbox is paused")));
    await serving[0].admin.resume();
    await caughtUp();
  }
});

testMoving("events that the last reader has left in the old broker are seen, and come first", async (world) => {
  const { brokers: { rabbit, nats }, ownUrl, serving, start, held, rollOut, caughtUp } = world;
  const nowhere = freeAddress().http;
  const split = { DATABASE_URL_BETA: ownUrl, TENON_REMOTE_ALPHA: nowhere, TENON_REMOTE_BETA: nowhere };
  const [writer, reader] = ["alpha", "beta"].map((name) => (broker) => ({ ...split, ...broker, TENON_MODULES: name }));
  serving.push(await start(writer(rabbit)));
  let reading = await start(reader(rabbit));
  for (const [from, to] of [[rabbit, nats], [nats, rabbit]]) {
    await reading.stop();
    await until(async () => await held(from) >= 3);
    await serving[0].admin.pause();
    await rollOut(writer(to));
    reading = await start(reader(to));
    assert.ok(await held(from) >= 3);
    const rescuer = await start(reader(from));
    await until(async () => await held(from) === 0);
    await rescuer.stop();
    assert.equal(await held(from), 0);
    await serving[0].admin.resume();
    await caughtUp();
  }
});
