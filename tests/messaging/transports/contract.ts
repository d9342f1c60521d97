// What every transport must do. Each has a test file that calls `testContract`.
import assert from "node:assert/strict";
import { Logger } from "../../../src/mediator/observe/log.ts";
import { until } from "../../support/apps.ts";
import { testWith } from "../../support/servers.ts";
import { range } from "../rig.ts";

/** The consumers of the contract, and their types. */
export const TYPES = { "a.one": ["t.X"], "b.two": ["t.X", "t.Y"] };

export const event = (id, type = "t.X") => ({
  id: `${id}`,
  type,
  key: "größe",
  tenant: "acme",
  requestId: "request",
  traceparent: `00-${"1".repeat(32)}-${"2".repeat(16)}-01`,
  emittedAt: "2030-01-01T00:00:00.000Z",
  payload: new Uint8Array([0, 255, 10]),
});

/** Inboxes that drop copies, as the real ones do, and processes that share them. */
function createWorld(factory, cleanup) {
  const inboxes = { "a.one": new Map(), "b.two": new Map() };
  const world = { inboxes, refusals: 0, ids: (consumer) => [...inboxes[consumer].keys()] };
  const store = (consumer) => async (envelopes) => {
    await new Promise((resolve) => setTimeout(resolve));
    if (world.refusals-- > 0) throw new Error("The inbox is away");
    for (const envelope of envelopes) inboxes[consumer].set(envelope.id, envelope);
  };
  const storeHere = async (envelopes) => {
    for (const [consumer, types] of Object.entries(TYPES)) {
      await store(consumer)(envelopes.filter(({ type }) => types.includes(type)));
    }
  };
  world.open = async (hosted = Object.keys(TYPES)) => {
    const subscriptions = Object.entries(TYPES).map(([consumer, types]) => (
      { consumer, types, receive: hosted.includes(consumer) ? store(consumer) : undefined }
    ));
    const transport = await factory({ subscriptions, log: new Logger(() => {}, "silent") });
    cleanup.defer(() => transport.close());
    await until(() => transport.isUp());
    const publish = (batch) => until(() => transport.publish(batch, storeHere).then(() => true, () => false));
    return { ...transport, publish };
  };
  return world;
}

const CONTRACT = {
  async "gives each subscription the events of its types, unchanged"({ open, inboxes, ids }) {
    await (await open()).publish([event(0, "t.Nobody"), event(1, "t.Y"), event(2)]);
    await until(() => inboxes["a.one"].has("2") && inboxes["b.two"].has("2"));
    assert.deepEqual([ids("a.one"), ids("b.two")], [["2"], ["1", "2"]]);
    const got = inboxes["a.one"].get("2");
    assert.deepEqual({ ...got, payload: new Uint8Array(got.payload) }, event(2));
  },

  async "keeps the order of publishing, with two processes"({ open, ids }) {
    const processes = [await open(), await open()];
    for (const batch of range(12)) await processes[batch % 2].publish(range(50).map((n) => event(batch * 50 + n)));
    await until(() => ids("a.one").length === 600);
    assert.deepEqual(ids("a.one"), range(600).map(String));
  },

  async "keeps events for a consumer that has never run, also after the publisher has gone"({ open, ids }) {
    const publisher = await open([]);
    await publisher.publish([event(1), event(2)]);
    await publisher.close();
    await open();
    await until(() => ids("a.one").length === 2 && ids("b.two").length === 2);
  },

  async "counts what it holds for each consumer, if it can"({ open, ids }) {
    const publisher = await open([]);
    if (!publisher.waiting) return;
    const holds = (...counts) =>
      until(async () =>
        `${await Promise.all(Object.keys(TYPES).map((name) => publisher.waiting(name)))}` === `${counts}`
      );
    await publisher.publish([event(1), event(2, "t.Y")]);
    await holds(1, 2);
    await open();
    await holds(0, 0);
    await until(() => ids("a.one").length === 1 && ids("b.two").length === 2);
  },

  async "loses nothing, and keeps the order, when an inbox refuses a batch"(world) {
    const { publish } = await world.open();
    world.refusals = 3;
    for (const id of range(3)) await publish([event(id)]);
    await until(() => world.ids("a.one").length === 3 && world.ids("b.two").length === 3);
    assert.deepEqual([world.ids("a.one"), world.ids("b.two")], [["0", "1", "2"], ["0", "1", "2"]]);
  },

  async "gives another process what one had not stored when it ended"(world) {
    const first = await world.open(["a.one"]);
    world.refusals = 1000;
    const publishing = (await world.open([])).publish([event(1)]);
    await until(() => world.refusals < 1000);
    await first.close();
    world.refusals = 0;
    await Promise.all([publishing, world.open()]);
    await until(() => world.ids("a.one").length === 1);
  },
};

/** `create(cleanup)` gives a `TransportFactory` on entities of its own. `needs` are the variables without which it is skipped. */
export function testContract(name, { needs = [], create }) {
  for (const [clause, body] of Object.entries(CONTRACT)) {
    testWith(needs, `${name} ${clause}`, async () => {
      await using cleanup = new AsyncDisposableStack();
      await body(createWorld(await create(cleanup), cleanup));
    });
  }
}
