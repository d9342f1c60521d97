import { anyone, authenticated, dependency, ok, route } from "@tenon/core";
import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { until } from "../../support/apps.ts";
import { Alpha, alpha, betaRows } from "../../support/probe.ts";
import { testWith } from "../../support/servers.ts";
import { MB, megabytes, openRequest, problemOf, serveRoutes, sizeOf, testPlaced, textOf } from "./rig.ts";

const get = (path, handle, more) => route("GET", path, { access: anyone, handle, ...more });
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const EVENTS = { headers: { "content-type": "text/event-stream; charset=utf-8" } };

testPlaced("a route's response", async (placement, t) => {
  await using upstream = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response(gzipSync("from afar"), { headers: { "content-encoding": "gzip", "x-far": "1" } }),
  );
  const order = [];
  const Connection = dependency("connection", {
    scope: "request",
    create: () => ({}),
    dispose: () => order.push("disposed"),
  });
  await using app = await serveRoutes([
    get("/away", () => Response.redirect("https://shop.example/next", 303)),
    get("/fetched", () => fetch(`http://127.0.0.1:${upstream.addr.port}`)),
    get("/image", () => new Response(new Uint8Array(3 * MB), { headers: { "content-type": "image/png" } })),
    get("/same", () => new Response(null, { status: 304, headers: { etag: '"1"' } })),
    get("/kept", () => new Response("x", { headers: { "cache-control": "public, max-age=60" } })),
    get("/cookies", (_request, { cookies, responseHeaders }) => {
      cookies.set("c", "3");
      responseHeaders.set("x-set", "yes");
      return new Response("x", {
        headers: [["set-cookie", "a=1"], ["set-cookie", "b=2"], ["cache-control", "public"]],
      });
    }),
    get("/cookie", (_request, { responseHeaders }) => {
      responseHeaders.set("cache-control", "public");
      return new Response("x", { headers: { "set-cookie": "a=1" } });
    }),
    get("/long", (_request, { signal, use }) => {
      use(Connection);
      return new Response(ReadableStream.from(async function* () {
        yield "begun, ";
        await pause(700);
        order.push("sent");
        yield `aborted: ${signal.aborted}`;
      }()));
    }, { timeout: "500ms" }),
    get("/broken", () =>
      new Response(ReadableStream.from(async function* () {
        yield "a part";
        await pause(50);
        throw new Error("the disk failed");
      }()))),
  ], { placement });

  await t.step("may be a redirect, or one that was fetched", async () => {
    const away = await app.send("GET /away");
    assert.deepEqual([await textOf(away), away.headers.get("location")], ["303 ", "https://shop.example/next"]);
    const fetched = await app.send("GET /fetched");
    assert.deepEqual([await textOf(fetched), fetched.headers.get("x-far")], ["200 from afar", "1"]);
    const same = await app.send("GET /same");
    assert.deepEqual([await textOf(same), same.headers.get("etag")], ["304 ", '"1"']);
  });

  await t.step("keeps its length, and is not sniffed", async () => {
    const { headers, body } = await app.send("GET /image");
    assert.deepEqual([await sizeOf(body), headers.get("content-length")], [3 * MB, String(3 * MB)]);
    assert.equal(headers.get("x-content-type-options"), "nosniff");
  });

  await t.step("is kept from shared caches where it is one caller's", async () => {
    const headersOf = async (line, headers) => {
      const response = await app.send(line, { headers });
      await response.body.cancel();
      return response.headers;
    };
    const ann = await app.signedIn();
    assert.equal((await headersOf("GET /fetched")).get("cache-control"), null);
    assert.equal((await headersOf("GET /fetched", ann)).get("cache-control"), "private");
    assert.equal((await headersOf("GET /kept", ann)).get("cache-control"), "public, max-age=60");
    assert.equal((await headersOf("GET /cookie")).get("cache-control"), "no-store");
    const headers = await headersOf("GET /cookies");
    assert.deepEqual(headers.getSetCookie().map((line) => line.split(";")[0]), ["a=1", "b=2", "c=3"]);
    assert.deepEqual([headers.get("cache-control"), headers.get("x-set")], ["no-store", "yes"]);
  });

  await t.step("outlasts the deadline, with its request's dependencies", async () => {
    assert.equal(await textOf(app.send("GET /long")), "200 begun, aborted: false");
    await until(() => order.length === 2);
    assert.deepEqual(order, ["sent", "disposed"]);
  });

  await t.step("is broken off and logged where its stream fails", async () => {
    await assert.rejects(async () => await (await app.send("GET /broken")).text());
    const logged = app.host.logs.find(({ error }) => error?.message === "the disk failed");
    assert.match(logged.message, /^The response of .*GET \/broken broke off$/);
    assert.ok(![...app.host.logs, ...app.front.logs].some(({ message }) => message === "A response broke off"));
  });
});

testPlaced("a slow reader holds the sender back, in both directions", async (placement) => {
  const [down, up, reading] = [{ made: 0 }, { made: 0 }, Promise.withResolvers()];
  await using app = await serveRoutes([
    get("/down", () => new Response(megabytes(500, down))),
    route("PUT", "/up", {
      access: anyone,
      maxBodyBytes: 500 * MB,
      handle: (request) => request.body.getReader().read().then(() => reading.promise),
    }),
  ], { placement });
  const standstill = async (progress) => {
    for (let before = 0; before === 0 || before < progress.made; await pause(200)) before = progress.made;
    return progress.made;
  };
  const leaving = new AbortController();
  const upload = app.send("PUT /up", { body: megabytes(500, up), signal: leaving.signal }).catch(() => {});
  {
    using _download = await openRequest(app.url, "GET /down");
    for (const made of await Promise.all([down, up].map(standstill))) assert.ok(made < 64, `${made} MB were made`);
  }
  leaving.abort();
  reading.resolve(new Response());
  await upload;
  await until(() => down.cancelled);
});

testPlaced("a stream of events", async (placement, t) => {
  const signals = [];
  await using app = await serveRoutes([
    get("/plain", () => new Response("plain")),
    get("/events", (_request, { signal }) => {
      signals.push(signal);
      return new Response(new ReadableStream({ start: (queue) => queue.enqueue("data: 1\n\n") }), EVENTS);
    }, { access: authenticated }),
  ], { placement, env: { TENON_MAX_STREAMS: "1" } });
  const headers = await app.signedIn();

  await t.step("counts as open until its client leaves", async () => {
    const first = await app.send("GET /events", { headers });
    assert.equal(await problemOf(app.send("GET /events", { headers })), "503 TOO_MANY_STREAMS");
    assert.equal(await textOf(app.send("GET /plain")), "200 plain");
    assert.equal(signals[0].aborted, false);
    await first.body.cancel();
    await until(() => signals[0].aborted);
  });

  await t.step("ends with its caller's token", async () => {
    const brief = await app.signedIn("ann", { ttl: "2s" });
    assert.equal(await textOf(app.send("GET /events", { headers: brief })), "200 data: 1\n\n");
    await until(() => signals.at(-1).aborted);
  });

  await t.step("ends when the server stops", async () => {
    const response = await app.send("GET /events", { headers });
    const [text] = await Promise.all([textOf(response), app.host.stop()]);
    assert.equal(text, "200 data: 1\n\n");
    assert.ok(!app.host.logs.some(({ message }) => /unfinished/.test(message)));
  });
});

Deno.test("the error of a fallback's broken stream goes to the log", async () => {
  const fallback = () =>
    new Response(ReadableStream.from(async function* () {
      yield new Uint8Array(1);
      await pause(10);
      throw new Error("the disk failed");
    }()));
  await using app = await serveRoutes([], { application: { fallback } });
  await assert.rejects(async () => await (await app.send("GET /other")).text());
  const logged = await until(() => app.host.logs.find(({ message }) => message === "A response broke off"));
  assert.equal(logged.error.message, "the disk failed");
});

Deno.test("a stream that feeds a response is not cut by the route's deadline", async () => {
  const feed = get("/feed", (_request, { call }) =>
    new Response(ReadableStream.from(async function* () {
      for await (const item of call(Alpha.watch, {})) yield item.ok ? item.value.text : item.failure.reason;
    }())), { timeout: "300ms" });
  async function* handle() {
    yield ok({ text: "a" });
    await pause(400);
    yield ok({ text: "b" });
  }
  await using app = await serveRoutes([], {
    application: { modules: [alpha({ watch: { handle }, handlers: [feed] })] },
  });
  assert.equal(await textOf(app.send("GET /feed")), "200 ab");
});

testWith(["DATABASE_URL"], "a query's response can read the database as it is sent, after the deadline", async () => {
  const report = get("/report", (_request, { db }) =>
    new Response(ReadableStream.from(async function* () {
      await pause(400);
      yield `${(await db.select().from(betaRows)).length} rows`;
    }())), { timeout: "300ms" });
  await using app = await serveRoutes([report], { database: "postgres" });
  assert.equal(await textOf(app.send("GET /report")), "200 0 rows");
});
