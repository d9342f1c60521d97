import { authenticated, fail, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { startApp, until } from "../../support/apps.ts";
import { refusalOf, send } from "../../support/rest.ts";
import { depot } from "./depot.ts";

const SECRETS = { JWT_SECRET: "j".repeat(32), TENON_SERVICE_SECRET: "s".repeat(32) };
const GONE = fail("NOT_FOUND", "GONE", "It has\ngone");

/** Sends its tags. The tag "fail" fails, and "wait" waits until the stream is cancelled. */
function scripted(toItem, state = {}) {
  return async function* ({ tags }, { signal }) {
    for (const tag of tags) {
      if (tag !== "wait") yield tag === "fail" ? GONE : ok(toItem(tag));
      else await new Promise((resolve) => signal.addEventListener("abort", () => resolve(state.left = true)));
    }
  };
}

for (const remote of [false, true]) {
  Deno.test(`a stream is server-sent events (${remote ? "remote" : "local"})`, async (t) => {
    const state = {};
    const modules = [depot({
      watch: { access: authenticated, handle: scripted((name) => ({ name }), state) },
      download: { handle: scripted((tag) => ({ contentType: "text/csv", data: new TextEncoder().encode(tag) })) },
    })];
    await using host = await startApp({ modules }, { env: { ...SECRETS, TENON_MAX_STREAMS: remote ? "9" : "1" } });
    const env = { TENON_MODULES: "none", TENON_REMOTE_DEPOT: (await host.listen()).http, TENON_MAX_STREAMS: "1" };
    await using gateway = remote ? await startApp({ modules }, { env: { ...SECRETS, ...env } }) : undefined;
    const front = gateway ?? host;
    const { http } = await front.listen();
    const authorization = `Bearer ${await host.issueToken({ id: "ann" })}`;
    const queryOf = (tags) => tags.map((tag) => `tags=${tag}`).join("&");
    const watch = (tags, headers) =>
      send(http, `GET /v1/crates:watch?${queryOf(tags)}`, undefined, { authorization, ...headers });

    await t.step("that end so that EventSource does not start again", async () => {
      const response = await watch(["a%0Ab", "c"]);
      assert.equal(response.headers.get("content-type"), "text/event-stream");
      assert.equal(await response.text(), 'data: "a\\nb"\n\ndata: "c"\n\nid: end\n\n');
      assert.equal((await watch(["a"], { "last-event-id": "end" })).status, 204);
    });

    await t.step("a failure has its status before the first item, and is an event after it", async () => {
      assert.equal(await refusalOf(send(http, "GET /v1/crates:watch")), "401 TOKEN_MISSING");
      assert.equal(await refusalOf(watch(["fail"])), "404 GONE");
      const [, json] = /^data: "a"\n\nevent: error\ndata: (.*)\n\n$/.exec(await (await watch(["a", "fail"])).text());
      assert.deepEqual([JSON.parse(json).status, JSON.parse(json).detail], [404, "It has\ngone"]);
    });

    await t.step("HttpBody items are one body, which a failure breaks off", async () => {
      const download = (tags) => send(http, `GET /v1/download?${queryOf(tags)}`);
      const response = await download(["a", "", "b"]);
      assert.deepEqual([response.headers.get("content-type"), await response.text()], ["text/csv", "ab"]);
      await assert.rejects(async () => await (await download(["a", "fail"])).text());
    });

    await t.step("a silent one begins, is counted, and is cancelled when its client leaves", async () => {
      const silent = await watch(["wait"]);
      assert.equal(await refusalOf(watch(["a"])), "503 TOO_MANY_STREAMS");
      await silent.body.cancel();
      await until(() => state.left);
      await until(async () => (await (await watch(["a"])).text()).startsWith("data:"));
    });

    await t.step("it ends when the server stops", async () => {
      const response = await watch(["a", "wait"]);
      const [text] = await Promise.all([response.text(), front.stop()]);
      assert.match(text, /^data: "a"\n\nevent: error\ndata: .*SHUTTING_DOWN/);
    });
  });
}
