import { createAsyncIterable } from "@connectrpc/connect/protocol";
import { authenticated, fail, ok, Tokens } from "@tenon/core";
import { testApp } from "@tenon/core/testing";
import assert from "node:assert/strict";
import { launch } from "../../../src/host/composition/runtime.ts";
import { outcomeOf, startApp, until } from "../../support/apps.ts";
import { serveApp } from "../../support/clients.ts";
import { subscribeOverSse } from "../../support/event-stream.ts";
import { Alpha, alpha, Beta, beta, betaRows } from "../../support/probe.ts";
import { accounts, outcomes, overFetch, socketTo } from "./accounts.ts";

const bearer = async (app, session) => ({
  authorization: `Bearer ${await app.issueToken({ id: "ann" }, { session })}`,
});

/** Runs `work` as if `ms` had passed, in which no timer has fired. */
async function later(ms, work) {
  const { now } = Date;
  Date.now = () => now() + ms;
  return await work().finally(() => Date.now = now);
}

Deno.test("revocations", async (t) => {
  const { application, state } = accounts({ cache: "1m" });
  await using app = await serveApp(application);
  const ask = (headers) => outcomes(overFetch(app), headers);

  await t.step("are heard before any caller needs them", () => until(() => state.polls > 0));
  await t.step("cost a request no look-up", async () => {
    const [headers, before] = [await bearer(app, "busy"), state.polls];
    for (let count = 0; count < 50; count++) assert.equal(await ask(headers), "ann");
    assert.ok(state.polls - before < 25);
  });
  await t.step("refuse a remembered token and a cached caller a second later, even if no timer has fired", async () => {
    const all = [await bearer(app, "one"), { "x-api-key": "key-kim" }, await bearer(app, "two"), await bearer(app)];
    assert.deepEqual(await Promise.all(all.map(ask)), ["ann", "kim", "ann", "ann"]);
    state.ended.push("one", "key-kim");
    assert.deepEqual(await later(1000, () => Promise.all(all.map(ask))), [
      "TOKEN_REVOKED",
      "TOKEN_REVOKED",
      "ann",
      "ann",
    ]);
    assert.equal(state.lookUps, 1);
  });
  await t.step("end the streams and subscriptions of a session, and no others", async () => {
    const headers = await bearer(app, "streaming");
    await using socket = socketTo(app.http, { params: headers });
    await using other = socketTo(app.http, { params: await bearer(app, "other") });
    const token = headers.authorization.slice("Bearer ".length);
    const events = subscribeOverSse(fetch, `${app.http}/graphql`, "subscription { watch { text } }", { token });
    const call = await app.transports.gRPC.stream(
      Alpha.watch,
      undefined,
      undefined,
      headers,
      createAsyncIterable([{}]),
    );
    const [messages, overSocket] = [call.message[Symbol.asyncIterator](), socket.watch()];
    await Promise.all([events, messages, overSocket, other.watch()].map((stream) => stream.next()));
    assert.equal(state.open, 4);
    state.ended.push("streaming");
    assert.equal((await overSocket.next()).value, "TOKEN_REVOKED");
    assert.equal((await Array.fromAsync(events))[0].errors[0].extensions.reason, "TOKEN_REVOKED");
    await assert.rejects(messages.next(), /unauthenticated.*revoked/);
    assert.equal(state.open, 1);
  });
  await t.step("stay as they were heard during an outage, which is logged once", async () => {
    app.logs.length = 0;
    state.outage = () => fail("UNAVAILABLE", "DOWN", "Down");
    const before = state.polls;
    await until(() => state.polls > before + 1);
    const answers = async () => [await ask(await bearer(app, "one")), await ask(await bearer(app, "two"))];
    assert.deepEqual(await later(60_000, answers), ["TOKEN_REVOKED", "ann"]);
    state.ended.push("two");
    state.outage = undefined;
    await until(async () => (await answers())[1] === "TOKEN_REVOKED");
    assert.deepEqual(app.logs.map(({ message }) => message).filter((message) => !message.startsWith("alpha.")), [
      "Listing revocations failed",
      "Revocations are heard again",
    ]);
  });
});

const guarded = alpha({ read: { access: authenticated }, write: { access: authenticated } });

Deno.test("a process that has never heard refuses only the callers who have a session, as UNAVAILABLE", async () => {
  const broken = [
    () => fail("UNAVAILABLE", "DOWN", "Down"),
    () => Promise.reject(new Error()),
    () => ok([]),
    () => [7],
  ];
  let list = broken[0];
  await using app = await startApp({ modules: [guarded], revocations: () => list() });
  const ask = async (session) => (await overFetch(app)(Alpha.read, {}, { headers: await bearer(app, session) })).reason;
  for (list of broken) assert.deepEqual([await ask("one"), await ask()], ["REVOCATIONS_UNAVAILABLE", undefined]);
  list = () => [];
  assert.equal(await ask("one"), undefined);
});

Deno.test("the first list reaches back over the life of a token, and later ones overlap the last that was heard", async () => {
  const asked = [];
  let down = false;
  const revocations = (since) => (asked.push(Date.now() - since), down ? fail("UNAVAILABLE", "DOWN", "Down") : []);
  await using app = await startApp({ modules: [guarded], revocations }, { env: { JWT_TTL: "5h" } });
  const headers = await bearer(app, "one");
  const ask = () => overFetch(app)(Alpha.read, {}, { headers });
  await ask();
  await later(1000, ask);
  down = true;
  await later(600_000, ask);
  assert.deepEqual([asked[0], asked[1], asked.at(-1)].map((ms) => Math.round(ms / 60_000)), [301, 1, 11]);
});

Deno.test("polls make no span, and stopping leaves no timer, even while one hangs", { sanitizeOps: true }, async () => {
  const { application, state } = accounts();
  const spans = [];
  const start = ({ name }) => (spans.push(name), { within: (work) => work(), end() {} });
  const runtime = await launch(application, { env: { JWT_SECRET: crypto.randomUUID() }, log() {} }, {
    tracer: () => ({ start }),
  });
  await until(() => state.polls > 0);
  await overFetch(runtime)(Alpha.read, {}, { headers: {} });
  await new Promise((resolve) => state.outage = () => new Promise(() => resolve()));
  await runtime.stop();
  assert.deepEqual(spans, ["alpha.Read"]);
});

Deno.test("in a test, revocations follow its clock, and a handler that holds the database can verify", async () => {
  const revocations = async (since, { call }) => {
    const listed = await call(Beta.look, { number: Math.floor(since / 1000) });
    return listed.ok ? listed.value.items.map(({ name }) => name) : listed;
  };
  const module = beta({
    tables: true,
    look: {
      handle: async ({ number }, { db }) =>
        ok({
          items: (await db.select().from(betaRows)).filter((row) => row.number >= number).map(({ text }) => ({
            name: text,
          })),
        }),
    },
    change: {
      async handle({ text, pin }, { db, use }) {
        await db.insert(betaRows).values({ text, number: app.clock.now() / 1000 });
        return pin ? await later(1000, () => use(Tokens).verify(pin)) : ok({});
      },
    },
  });
  await using app = await testApp({ modules: [guarded, module], revocations }, { now: new Date("2020-01-01") });
  const ann = app.as({ id: "ann" }, { session: "one" });
  assert.ok((await ann.graphql("{ read { text } }")).data);
  const pin = await app.issueToken({ id: "ann" }, { session: "one" });
  assert.equal(outcomeOf(await ann.call(Beta.change, { text: "one", pin })), "OK");
  app.clock.advance("1h");
  await app.settle();
  assert.equal((await ann.graphql("{ read { text } }")).errors[0].extensions.reason, "TOKEN_REVOKED");
  assert.deepEqual(app.logs.filter(({ level }) => level === "warn"), []);
});
