// Servers that retire their connections, as they do at a maximum age and at every deploy.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { dial } from "../../src/host/upstreams/dial.ts";
import { until, valueOf } from "../support/apps.ts";
import { testWithGrpcio } from "../support/grpcio.ts";
import { addBook, callerOf, importBooks, onGrpcio, onGrpcJs, outcome, runsOf, tally, watchBooks } from "./rig.ts";

const AGING = { "grpc.max_connection_age_ms": 100, "grpc.max_connection_age_grace_ms": 20_000 };
const CALLS = 160;

for (const [name, start, test] of [["grpc-js", onGrpcJs, Deno.test], ["grpcio", onGrpcio, testWithGrpcio]]) {
  test(`no call is lost or runs twice at the maximum connection age of ${name}`, async (t) => {
    await using server = await start(AGING);
    await using app = await callerOf(server.url);
    let total = 0;
    const check = async (call) => {
      assert.deepEqual(await tally(CALLS, (id) => call(`${total}.${id}`)), { OK: CALLS });
      total += CALLS;
      assert.deepEqual(await runsOf(app), [total, total]);
    };

    await t.step("commands", () => check((id) => app.call(addBook, { book: { id } })));

    await t.step("uploads", () =>
      check(async (id) => {
        const result = await app.call(importBooks, ReadableStream.from([{ id }, {}, {}]));
        if (result.ok) assert.equal(result.value.count, 3);
        return result;
      }));

    await t.step("streams", async () => {
      const watch = async () => {
        const items = await Array.fromAsync(app.call(watchBooks, { count: 8 }));
        return items.find(({ ok }) => !ok) ?? (assert.equal(items.length, 8), items[0]);
      };
      assert.deepEqual(await tally(CALLS, watch), { OK: CALLS });
    });

    await t.step("a stream whose reader is slower than the end of its connection", async () => {
      for (const count of [40, 100, 300]) {
        const ids = [];
        for await (const item of app.call(watchBooks, { count })) {
          if (ids.push(valueOf(item).id) === 1) await sleep(400);
        }
        assert.deepEqual(ids, Array.from({ length: count }, (_, index) => String(index)));
      }
    });

    await t.step("commands through the library", async () => {
      const { transport, close } = dial(new URL(server.url), 1 << 20);
      const add = (id) =>
        transport.unary(addBook, undefined, undefined, {}, { book: { id } })
          .catch((error) => error.cause?.kind === "declined" ? add(id) : Promise.reject(error));
      await check(add).finally(close);
    });
    assert.deepEqual(app.logs.filter(({ level }) => level === "warn"), []);
  });

  test(`no command is lost or runs twice when one of two ${name} servers stops`, async () => {
    await using stopping = await start();
    await using staying = await start();
    await using app = await callerOf(`${stopping.url},${staying.url}`);
    const counts = await tally(CALLS, (id) => {
      if (id === "60") stopping.kill("SIGTERM");
      return id % 3 ? app.call(addBook, { book: { id } }) : app.call(importBooks, ReadableStream.from([{ id }]));
    });
    // grpcio itself cancels the calls that it has accepted, and not yet given to a thread.
    const cancelled = name === "grpcio" && counts["CANCELLED CANCELLED"];
    assert.deepEqual(counts, cancelled ? { OK: CALLS - cancelled, "CANCELLED CANCELLED": cancelled } : { OK: CALLS });
    await until(() => stopping.status);
    const [runs, different] = await runsOf(app);
    assert.ok(runs === different && runs > CALLS / 2 && runs < CALLS, `${runs} runs`);
  });

  test(`a stream that outlasts the grace of ${name} is told so`, async () => {
    await using server = await start({ ...AGING, "grpc.max_connection_age_grace_ms": 100 });
    await using app = await callerOf(server.url);
    const last = (await Array.fromAsync(app.call(watchBooks, { count: 100_000 }))).at(-1);
    assert.equal(outcome(last), name === "grpcio" ? "UNAVAILABLE UNAVAILABLE" : "UNAVAILABLE CALL_INTERRUPTED");
    if (name === "grpc-js") assert.match(last.failure.message, /GOAWAY/);
  });
}
