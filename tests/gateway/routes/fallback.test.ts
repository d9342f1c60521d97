import { anyone, route } from "@tenon/core";
import { Hono } from "hono";
import assert from "node:assert/strict";
import { once } from "node:events";
import { until } from "../../support/apps.ts";
import { Alpha, alpha } from "../../support/probe.ts";
import { problemOf, serveRoutes, textOf } from "./rig.ts";

Deno.test("a fallback gets what nothing else serves", async (t) => {
  let resume;
  const hono = new Hono()
    .get(
      "/who",
      async (c) => c.json([c.env.remoteAddr.hostname, (await c.env.call(Alpha.read, { text: "hi" })).value.text]),
    )
    .get("/late", async (c) => {
      await new Promise((resolve) => resume = resolve);
      return c.json((await c.env.call(Alpha.read, {})).ok);
    })
    .get("/socket", (c) => {
      const { socket, response } = Deno.upgradeWebSocket(c.req.raw);
      socket.onmessage = async ({ data }) => socket.send((await c.env.call(Alpha.read, { text: data })).value.text);
      return response;
    })
    .all("*", async (c) => c.text(`hono ${c.req.method} ${await c.req.text()}`));
  const fallback = (request, info) => {
    if (request.url.endsWith("/throws")) throw new Error("a secret");
    return request.url.endsWith("/nothing") ? undefined : hono.fetch(request, info);
  };
  const handlers = [route("PUT", "/own", { access: anyone, handle: () => new Response("route") })];
  await using app = await serveRoutes([], { application: { modules: [alpha({ handlers })], fallback } });
  const foreign = { origin: "https://other.example", authorization: "Basic eA==" };

  await t.step("also a known path with another method, and from any site", async () => {
    assert.equal(await textOf(app.send("PUT /own")), "200 route");
    assert.equal(await textOf(app.send("POST /own", { body: "b", headers: foreign })), "200 hono POST b");
    const preflight = (method) =>
      app.send("OPTIONS /own", { headers: { ...foreign, "access-control-request-method": method } });
    assert.equal(await textOf(preflight("POST")), "200 hono OPTIONS ");
    assert.equal(await problemOf(preflight("PUT")), "403 ORIGIN_NOT_ALLOWED");
    for (const path of ["/graphql", "/health/live", "/probe.v1.AlphaService/Write"]) {
      assert.doesNotMatch(await textOf(app.send(`GET ${path}`)), /hono/);
    }
  });

  await t.step("with the client's address and a way to call", async () => {
    assert.equal(await textOf(app.send("GET /who")), '200 ["127.0.0.1","hi"]');
  });

  await t.step("its errors are logged and hidden", async () => {
    assert.doesNotMatch(await textOf(app.send("GET /throws")), /secret/);
    assert.equal(await problemOf(app.send("GET /nothing")), "500 INTERNAL");
    assert.equal(app.host.logs.find(({ error }) => error).message, "The fallback failed");
    assert.deepEqual(app.host.logs.flatMap(({ error }) => error?.message ?? []), [
      "a secret",
      "The application's fallback must return a Response.",
    ]);
  });

  const socket = new WebSocket(`${app.url}/socket`);
  const closed = once(socket, "close");
  await t.step("it can open a WebSocket", async () => {
    await once(socket, "open");
    socket.send("ping");
    assert.equal((await once(socket, "message"))[0].data, "ping");
  });

  await t.step("stopping waits for its request, which can still call, and not for its socket", async () => {
    const late = textOf(app.send("GET /late"));
    await until(() => resume);
    const stopped = app.host.stop();
    assert.equal(await problemOf(app.send("GET /who")), "503 SHUTTING_DOWN");
    resume();
    assert.equal(await late, "200 true");
    await stopped;
    assert.ok(!app.host.logs.some(({ message }) => /unfinished/.test(message)));
  });
  socket.close();
  await closed;
});
