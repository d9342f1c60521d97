import { ok } from "@tenon/core";
import assert from "node:assert/strict";
import { outcomeOf, startApp, until } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { Alpha, alpha } from "../support/probe.ts";
import { spawnServer } from "../support/processes.ts";

Deno.test("serve logs what a callback throws, once, and goes on", async () => {
  await using place = await freshPlace("none");
  await using server = await spawnServer(place.env, ["tests/host/throwing-server.ts"]);
  const send = async (text, headers) =>
    await (await fetch(`${server.http}/probe.v1.AlphaService/Read`, {
      method: "POST",
      headers: { "content-type": "application/json", ...headers },
      body: JSON.stringify({ text }),
    })).json();
  const [answered, timedOut] = [["timer", "microtask", "tick", "promise", "target", "emitter"], ["signal", "derived"]];
  for (const text of answered) assert.deepEqual(await send(text), { text });
  for (const text of timedOut) {
    assert.equal((await send(text, { "connect-timeout-ms": "300" })).code, "deadline_exceeded");
  }
  assert.deepEqual(await send("nothing"), { text: "nothing" });
  assert.equal((await server.kill("SIGTERM")).code, 0);
  assert.deepEqual(server.stdout.match(/(?<=Error: thrown in )\w+/g).sort(), [...answered, ...timedOut].sort());
  assert.match(server.stdout, /signal threw operation=alpha.Read .*\n.*thrown in signal/);
});

Deno.test("a listener on a call's signal cannot end a host that uses start", async (t) => {
  const error = new Error("thrown");
  const thrower = () => {
    throw error;
  };
  const ways = {
    "a function": (signal) => signal.addEventListener("abort", thrower),
    "an async function": (signal) => signal.addEventListener("abort", () => Promise.resolve().then(thrower)),
    "an object": (signal) => signal.addEventListener("abort", { handleEvent: thrower }),
    "onabort": (signal) => signal.onabort = thrower,
    "an async onabort": (signal) => signal.onabort = () => Promise.reject(error),
    "one on a derived signal": (signal) => AbortSignal.any([signal]).addEventListener("abort", thrower),
    "one that is added twice, beside one that is removed"(signal) {
      const removed = () => thrower();
      for (const listener of [thrower, thrower, removed]) signal.addEventListener("abort", listener);
      signal.removeEventListener("abort", removed);
    },
  };
  for (const [name, listen] of Object.entries(ways)) {
    await t.step(name, async () => {
      const leaving = new AbortController();
      let heardLater = false;
      const handle = (_request, { signal }) => {
        listen(signal);
        signal.addEventListener("abort", () => heardLater = true);
        leaving.abort();
        return ok({});
      };
      await using app = await startApp({ modules: [alpha({ read: { handle } })] });
      assert.equal(outcomeOf(await app.call(Alpha.read, {}, { signal: leaving.signal })), "CANCELLED");
      const logged = () => app.logs.filter(({ level }) => level === "error");
      await until(() => logged().length > 0, "the log", 5000);
      assert.deepEqual(logged().map((record) => [record.operation, record.error]), [["alpha.Read", error]]);
      assert.ok(heardLater);
    });
  }
});
