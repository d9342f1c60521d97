import { anyone, consumer, defineModule, ok, onEvent, route } from "@tenon/core";
import assert from "node:assert/strict";
import { Logger } from "../../src/mediator/observe/log.ts";
import { daprTransport } from "../../src/messaging/transports/dapr/dapr.ts";
import { deadLetters, FAST_POLLING, Item, Note, openRig, range } from "../messaging/rig.ts";
import { event } from "../messaging/transports/contract.ts";
import { freeAddress, listening, probe, secret } from "../split/topologies.ts";
import { startApp, until } from "../support/apps.ts";
import { Alpha, alpha, beta } from "../support/probe.ts";
import { freshDatabase, testWith } from "../support/servers.ts";
import { daprStandIn, TOKENS } from "./stand-in.ts";

const TOPIC = "tenon.events";
const linesOf = ({ logs }) => logs.filter(({ level, message }) => level !== "debug" && /Dapr|Relay/.test(message));

/** A sidecar, and the settings of its application. */
async function withSidecar(dapr, options) {
  const address = freeAddress();
  const sidecar = await dapr.sidecar({ appId: "shop", app: address.http, ...TOKENS, ...options });
  return { sidecar, env: { ...sidecar.env, ...address.env, ...FAST_POLLING, DAPR_PUBSUB: "pubsub" } };
}

/** As another application does it. */
async function publish({ url, token }, path, body, type = "application/json") {
  const headers = { "dapr-api-token": token, "content-type": type };
  const response = await fetch(`${url}/v1.0/publish/pubsub/${path}`, {
    method: "POST",
    headers,
    body: JSON.stringify(body),
  });
  assert.equal(response.status, 204);
}

const cloudEvent = (number) => ({
  specversion: "1.0",
  id: `${number}`,
  source: "elsewhere",
  type: Note.typeName,
  data: { number },
});

Deno.test("publishing through Dapr", async (t) => {
  await using dapr = daprStandIn();
  const step = (name, own, body) =>
    t.step(name, async () => {
      dapr.topics = {};
      const port = Number(freeAddress().env.PORT);
      const start = () => dapr.sidecar({ appId: "shop", port, ...TOKENS, ...own.sidecar });
      const sidecar = own.late ? undefined : await start();
      const logs = [];
      const transport = daprTransport({
        sidecar: { url: new URL(`http://127.0.0.1:${port}`), token: TOKENS.token },
        pubsub: "pubsub",
        topic: TOPIC,
        maxBytes: 4 << 20,
        patienceMs: 0,
        ...own.options,
      })({ subscriptions: [], log: new Logger((record) => logs.push(record), "info") });
      const send = (...events) => transport.publish(events);
      await body({ ...transport, sidecar, start, logs, send }).finally(transport.close);
    });
  const ids = () => dapr.topics[TOPIC].map(({ event }) => event.id);
  const sized = (id, bytes) => ({ ...event(id), key: "<&>".repeat(300), payload: new Uint8Array(bytes) });

  const troubles = {
    "a sidecar that is down": [{ late: true }, "UNREACHABLE", /refused/, ({ start }) => start()],
    "a wrong token": [{ sidecar: { token: "other" } }, "CREDENTIALS_REFUSED", /DAPR_API_TOKEN/, {
      token: TOKENS.token,
    }],
    "an unknown component": [{ sidecar: { components: { bus: "pubsub.redis" } } }, "ENTITY_MISSING", /are: "bus"/, {
      components: { pubsub: "pubsub.redis" },
    }],
    "a component that reaches no other process": [
      { sidecar: { components: { pubsub: "pubsub.in-memory" } }, options: { split: true } },
      "MISCONFIGURED",
      /in-memory/,
      { components: { pubsub: "pubsub.redis" } },
    ],
    "a sidecar that has not subscribed": [{ options: { subscribes: true } }, "MISCONFIGURED", /app port/, {
      subscriptions: [{ pubsubname: "pubsub", topic: TOPIC }],
    }],
  };
  for (const [name, [own, trouble, cause, mend]] of Object.entries(troubles)) {
    await step(`${name} holds events back, and gets one line`, own, async (it) => {
      await until(() => it.trouble() === trouble && (it.sidecar?.requests.length ?? 3) >= 3);
      assert.equal(it.isUp(), false);
      it.sidecar ? Object.assign(it.sidecar, mend) : await mend(it);
      await until(it.isUp);
      assert.deepEqual([it.logs.length, it.logs[1].message], [2, "Dapr answers again"]);
      assert.match(JSON.stringify(it.logs[0]).replaceAll("\\", ""), cause);
      assert.doesNotMatch(JSON.stringify(it.logs), /for-the-sidecar/);
    });
  }

  await step("a forbidden topic shows until an event is taken", { sidecar: { forbids: true } }, async (it) => {
    for (const _ of range(3)) await assert.rejects(it.send(event(1)));
    assert.deepEqual([it.trouble(), it.isReceiving(), it.logs.length], ["MISCONFIGURED", false, 1]);
    assert.match(JSON.stringify(it.logs), /may not publish to/);
    it.sidecar.forbids = false;
    await it.send(event(1));
    assert.equal(it.trouble(), undefined);
  });

  await step(
    "a sidecar that keeps its metadata to itself is used",
    { sidecar: { hidesMetadata: true } },
    async (it) => {
      await until(it.isUp);
      await assert.doesNotReject(it.send(event(1)));
    },
  );

  await step("no event passes a failed one of its key, and none is sent twice", {}, async ({ sidecar, send }) => {
    const batch = range(40).map((n) => ({ ...event(n), key: `key\n${n % 4}` }));
    sidecar.failsFor = ({ id }) => id === "9";
    await assert.rejects(send(...batch));
    assert.deepEqual(ids().filter((id) => id % 4 === 1), ["1", "5"]);
    sidecar.failsFor = undefined;
    await send(...batch);
    const lanes = Map.groupBy(dapr.topics[TOPIC], ({ metadata }) => metadata.partitionKey).values();
    const sent = [...lanes].map((lane) => lane.map(({ event }) => Number(event.id))).sort(([a], [b]) => a - b);
    assert.deepEqual(sent, range(4).map((key) => range(10).map((n) => key + 4 * n)));
  });

  const small = { options: { maxBytes: 10_000 }, sidecar: { brokerBytes: 10_000 } };
  await step("the largest event that is not refused fits the broker", small, async ({ refuses, send }) => {
    const most = range(10_000).find((bytes) => refuses(sized(1, bytes + 1)));
    await send(sized(1, most));
    assert.match(refuses(sized(2, most + 1)), /DAPR_MAX_MESSAGE_BYTES is 10000/);
  });

  const generous = { options: { maxBytes: 8 << 20 }, sidecar: { brokerBytes: 10_000 } };
  await step("an event that the sidecar or the broker finds too large is named", generous, async (it) => {
    for (const bytes of [10_000, 4 << 20]) {
      await assert.rejects(it.send(event(1), sized(2, bytes)), { name: "UnsendableEvent", eventId: "2" });
    }
    assert.equal(it.trouble(), undefined);
  });
});

testWith(["DATABASE_URL"], "an application takes events from Dapr", async (t) => {
  await using dapr = daprStandIn();
  await using rig = await openRig({ database: "postgres" });
  await using other = await freshDatabase();
  const declared = [
    { pubsubname: "pubsub", topic: "notes", route: `/dapr/events/${Note.typeName}` },
    { pubsubname: "pubsub", topic: "acme.notes", route: "/dapr/events" },
  ];
  const { sidecar, env } = await withSidecar(dapr, { declared });
  const seen = { alpha: [], beta: [] };
  const gate = { entered: Promise.withResolvers(), left: Promise.withResolvers() };
  const notes = (module, type) => onEvent(Note, ({ number }) => void seen[module].push(number), { type });
  const application = {
    modules: [
      alpha({
        emits: [Note],
        write: { handle: (note, { emit }) => (emit(Note, note, { key: "k" }), ok({})) },
        handlers: [
          consumer("notes", [notes("alpha")]),
          route("POST", "/dapr/{name}/{more}", { access: anyone, handle: () => new Response() }),
          route("GET", "/slow", {
            access: anyone,
            handle: () => (gate.entered.resolve(), gate.left.promise.then(() => new Response())),
          }),
        ],
      }),
      beta({ handlers: [consumer("notes", [notes("beta"), notes("beta", "acme.notes")])] }),
    ],
    fallback: () => new Response(),
  };
  const limits = { TENON_MAX_BODY_BYTES: "1024", TENON_MAX_ARRIVING_BYTES: "1024", TENON_MAX_IN_FLIGHT: "1" };
  const app = await rig.launch(application, { ...env, ...limits, DATABASE_URL_BETA: other.url });
  const { write } = Alpha;
  const got = (number, ...modules) => until(() => modules.every((name) => seen[name].includes(number)));
  const deliver = (route, body, metadata) => sidecar.deliver(route, { data: JSON.stringify(body), metadata });
  // A delivery that is stored already may still hold the one place in flight.
  const emit = (note) => until(async () => (await app.call(write, note)).ok);
  const free = () => until(async () => await deliver("/dapr/events", { ...cloudEvent(0), type: "none" }) === "SUCCESS");

  await t.step("what is emitted before the port is open waits, and then reaches both databases", async () => {
    assert.ok((await app.call(write, { number: 1 })).ok);
    await until(() => sidecar.requests.length >= 3);
    await app.bus.settle();
    assert.deepEqual(dapr.topics, {});
    await app.listen();
    await got(1, "alpha", "beta");
    assert.equal((await probe(sidecar.app, "ready")).checks.broker, "up");
    assert.deepEqual([linesOf(app), sidecar.subscriptions.length], [[], 3]);
    assert.deepEqual(await app.sql("select distinct consumer from tenon.inbox"), [{ consumer: "alpha.notes" }]);
  });

  await t.step("the largest event passes smaller limits of requests, and a larger one fails its command", async () => {
    await emit({ number: 2, text: "x".repeat(3_140_000) });
    await got(2, "alpha", "beta");
    assert.equal((await app.call(write, { text: "x".repeat(3 << 20) })).ok, false);
    assert.equal(await deliver("/dapr/events", { ...cloudEvent(0), data: "x".repeat(6 << 20) }), "RETRY");
  });

  await t.step("other systems' events are applied once, and plain JSON by its route or its topic", async () => {
    for (const _ of range(2)) await publish(sidecar, TOPIC, cloudEvent(3), "application/cloudevents+json");
    await publish(sidecar, `${TOPIC}?metadata.cloudevent.type=${Note.typeName}&metadata.origin=billing`, { number: 4 });
    await got(4, "alpha", "beta");
    await publish(sidecar, "notes", { number: 5 });
    await got(5, "alpha", "beta");
    await publish(sidecar, "acme.notes", { number: 6 });
    await got(6, "beta");
    assert.deepEqual(seen, { alpha: [1, 2, 3, 4, 5], beta: [1, 2, 3, 4, 5, 6] });
  });

  await t.step("an event without a type, or with bad data, becomes a dead letter", async () => {
    await publish(sidecar, TOPIC, { number: 7 });
    await publish(sidecar, "notes", { number: "seven" });
    assert.match(JSON.stringify(await deadLetters(app, "alpha.notes", 2)), /cloudevent\.type/);
  });

  await t.step("a forbidden topic gets one line and shows in the health report, and its event waits", async () => {
    [sidecar.forbids, sidecar.requests.length, app.logs.length] = [true, 0, 0];
    await emit({ number: 7 });
    await until(() => sidecar.requests.filter((path) => path.endsWith(TOPIC)).length >= 2);
    assert.deepEqual([linesOf(app).length, (await probe(sidecar.app, "ready")).checks.broker], [1, "down"]);
    sidecar.forbids = false;
    await got(7, "alpha", "beta");
  });

  await t.step("only the sidecar's own deliveries are taken", async () => {
    const status = async (path, headers, method = "POST") => {
      const body = method === "POST" ? JSON.stringify(cloudEvent(8)) : undefined;
      const response = await fetch(sidecar.app + path, { method, headers, body });
      return (await response.body?.cancel(), response.status);
    };
    for (const token of [undefined, "", "for-the-ap", "for-the-appfor-the-app", "for-the-apq", TOKENS.token]) {
      const headers = token === undefined ? {} : { "dapr-api-token": token };
      assert.deepEqual([await status("/dapr/events", headers), await status("/dapr/subscribe", headers, "GET")], [
        401,
        401,
      ]);
    }
    assert.equal(linesOf(app).filter((line) => JSON.stringify(line).includes("APP_API_TOKEN")).length, 1);
    const invoked = { "dapr-app-id": "shop", "dapr-api-token": TOKENS.token };
    const response = await fetch(`${sidecar.url}/dapr/events`, { method: "POST", headers: invoked, body: "{}" });
    assert.deepEqual([response.status, (await response.json()).reason], [403, "NOT_A_DELIVERY"]);
    assert.equal(await deliver("/dapr/of-another-release", cloudEvent(8)), "RETRY");
    assert.doesNotMatch(JSON.stringify(app.logs), /for-the-/);
  });

  await t.step("a delivery is held while one database is away, and answered once it is stored", async () => {
    await other.sql`alter function tenon.receive rename to away`;
    await free();
    let outcome;
    const delivered = deliver("/dapr/events", cloudEvent(9)).then((answer) => outcome = answer);
    await until(() => app.logs.some(({ message }) => message.includes("cannot be stored")));
    assert.equal(outcome, undefined);
    await other.sql`alter function tenon.away rename to receive`;
    assert.equal(await delivered, "SUCCESS");
    await got(9, "alpha", "beta");
  });

  await t.step("overloaded or stopping, it asks for the event again, and still lists its subscription", async () => {
    const slow = fetch(`${sidecar.app}/slow`).then((response) => response.text());
    await gate.entered.promise;
    const answers = async () => {
      const list = await fetch(`${sidecar.app}/dapr/subscribe`, { headers: { "dapr-api-token": TOKENS.appToken } });
      return [await deliver("/dapr/events", cloudEvent(10)), (await list.json())[0].topic];
    };
    assert.deepEqual(await answers(), ["RETRY", TOPIC]);
    const stopped = app.stop();
    assert.deepEqual(await answers(), ["RETRY", TOPIC]);
    gate.left.resolve();
    await Promise.all([slow, stopped]);
    assert.deepEqual([dapr.dropped, seen.alpha], [[], [1, 2, 3, 4, 5, 7, 9]]);
  });
});

testWith(["DATABASE_URL"], "an old instance keeps from Dapr what only the next release takes", async () => {
  await using dapr = daprStandIn();
  await using rig = await openRig({ database: "postgres" });
  await using other = await freshDatabase();
  const seen = [];
  const takes = (name, message) => consumer(name, [onEvent(message, () => void seen.push(name))]);
  const write = { handle: (_request, { emit }) => (emit(Item, {}), ok({})) };
  const gamma = defineModule({ name: "gamma", handlers: [takes("module", Item)] });
  const emitter = alpha({ emits: [Item], write });
  const old = { modules: [emitter, beta({ handlers: [takes("type", Note)] })] };
  const next = { modules: [emitter, beta({ handlers: [takes("type", Item), takes("consumer", Item)] }), gamma] };
  const consuming = { TENON_REMOTE_ALPHA: "dapr://alpha", TENON_SERVICE_SECRET: secret() };

  const before = await withSidecar(dapr);
  const instance = await rig.launch(old, { ...before.env, ...consuming });
  await instance.listen();
  const { env } = await withSidecar(dapr, { appId: "alpha" });
  const remotes = { TENON_MODULES: "alpha", TENON_REMOTE_BETA: "dapr://shop", DATABASE_URL: other.url };
  const publisher = await rig.launch(next, { ...env, ...remotes });
  const emit = async (count) => {
    assert.ok((await publisher.call(Alpha.write, {})).ok);
    await until(() => dapr.outcomes.filter((outcome) => outcome === "SUCCESS").length === count);
  };
  // First only the publisher knows the new type and consumer. Then the database does, and the new module too.
  await emit(1);
  await rig.launch(next, { ...(await withSidecar(dapr, { app: undefined })).env, ...consuming });
  await emit(2);
  await until(() => seen.length === 5);
  assert.deepEqual(seen.sort(), ["consumer", "consumer", "module", "type", "type"]);

  // Under the app id of a module that it does not host, it would take that module's events.
  const twin = await withSidecar(dapr);
  const wrong = await rig.launch(next, { ...twin.env, ...remotes, TENON_MODULES: "alpha,gamma" });
  await wrong.listen();
  await until(() => twin.sidecar.asked);
  assert.deepEqual(twin.sidecar.subscriptions, []);
  assert.match(linesOf(wrong)[0].message, /app id "shop" of TENON_REMOTE_BETA/);
  await wrong.stop();
});

Deno.test("a process without consumers subscribes to nothing, and drops nothing", async () => {
  await using dapr = daprStandIn();
  const { sidecar, env } = await withSidecar(dapr);
  await using _app = await listening({ modules: [alpha()] }, { env });
  await until(() => sidecar.asked);
  assert.deepEqual(sidecar.subscriptions, []);
  for (const route of ["/dapr/events", "/orders"]) assert.equal(await sidecar.deliver(route, { data: "{}" }), "RETRY");
});

Deno.test("DAPR_PUBSUB needs APP_API_TOKEN in production, and its own paths", async () => {
  const handlers = [
    consumer("notes", [onEvent(Note, () => {})]),
    route("GET", "/dapr/subscribe", { access: anyone, handle: () => new Response() }),
  ];
  const env = { DAPR_PUBSUB: "pubsub", TENON_ENV: "production", JWT_SECRET: secret() };
  await assert.rejects(
    startApp({ modules: [alpha({ emits: [Note], handlers })] }, { env, migrate: false }),
    /APP_API_TOKEN must be set[^]*GET \/dapr\/subscribe of module "alpha" collides/,
  );
});
