import { anyone, authenticated, behavior, errorHandler, fail, ok, route } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { launch } from "../../../src/host/composition/runtime.ts";
import { until } from "../../support/apps.ts";
import { freshPlace } from "../../support/places.ts";
import { openRequest, problemOf, serveRoutes, testPlaced, textOf } from "./rig.ts";

const open = (handle, more) => ({ access: anyone, handle, ...more });

testPlaced("a route passes the pipeline", async (placement, t) => {
  const released = Promise.withResolvers();
  await using app = await serveRoutes([
    route("GET", "/items/{id}", {
      access: authenticated,
      input: v.object({ id: v.pipe(v.string(), v.digits(), v.toNumber()) }),
      resource: { name: "item", load: ({ id }) => id < 10 ? { id } : undefined },
      handle: (request, { params, resource, caller }) =>
        Response.json({ params, resource, caller: caller.id, url: request.url, seen: request.headers.get("x-seen") }),
    }),
    route("delete", "/items/{id}", open(() => new Response(null, { status: 204 }))),
    route(
      "GET",
      "/limited/{who}",
      open(() => new Response("in"), { rateLimit: { limit: 1, per: "1m", by: ({ who }) => who } }),
    ),
    route(
      "GET",
      "/slow",
      open(async (_request, { signal }) => {
        await new Promise((resolve) => signal.addEventListener("abort", resolve));
        return new Response(new ReadableStream({ cancel: released.resolve }));
      }, { timeout: "30ms" }),
    ),
    route("GET", "/throws", open(() => Promise.reject(new Error("a secret")))),
    route("GET", "/plain", open(() => ok({}))),
    route("GET", "/teapot", open(() => new Response("short and stout", { status: 418, headers: { "x-pot": "tea" } }))),
    route("GET", "/callback", open((_request, { operation }) => new Response(operation.kind), { kind: "command" })),
    ...["QUERY", "OPTIONS", "PUT"].map((method) =>
      route(
        method,
        "/kind",
        open(async (request, { operation }) => new Response(operation.kind + await request.text())),
      )
    ),
    route("GET", "/files/{path=**}", open((_request, { params }) => Response.json(params))),
    route(
      "POST",
      "/hook",
      open((request, { caller }) => new Response(`${caller?.id} ${request.headers.get("authorization")}`)),
    ),
    route("GET", "/mended", open(() => fail("NOT_FOUND", "GONE", "Gone"))),
  ], {
    placement,
    module: {
      behaviors: [
        behavior({
          name: "tags",
          when: ({ route }) => route?.path.startsWith("/files"),
          handle: (params, _context, next) => next({ ...params, tag: "t" }),
        }),
        errorHandler({
          name: "mends",
          when: ({ name }) => name === "GET /mended",
          recover: ({ failure }) => ok(new Response(failure.reason)),
        }),
      ],
    },
  });
  const headers = await app.signedIn();
  const logOf = (response) =>
    app.host.logs.find(({ requestId, outcome }) => outcome && requestId === response.headers.get("x-request-id"));

  await t.step("the handler gets the request, its validated parameters, the resource and the caller", async () => {
    const response = await app.send("GET /items/7/?code=hush", { headers: { ...headers, "x-seen": "é" } });
    const url = `${app.url}/items/7/?code=hush`;
    assert.deepEqual(await response.json(), { params: { id: 7 }, resource: { id: 7 }, caller: "ann", url, seen: "é" });
    const { message, outcome, status, caller } = logOf(response);
    assert.deepEqual([message, outcome, status, caller], ["beta.GET /items/{id}", "OK", 200, "ann"]);
    assert.doesNotMatch(JSON.stringify([app.host.logs, app.front.logs]), /hush/);
  });

  await t.step("each refusal is problem details", async () => {
    const anonymous = await app.send("GET /items/x");
    assert.equal(anonymous.headers.get("www-authenticate"), "Bearer");
    assert.equal(await problemOf(anonymous), "401 TOKEN_MISSING");
    assert.equal(
      await problemOf(app.send("GET /items/1", { headers: { authorization: "Basic eA==" } })),
      "401 TOKEN_INVALID",
    );
    assert.equal(await problemOf(app.send("GET /items/11", { headers })), "404 ITEM_NOT_FOUND");
    const { fields, detail: _, ...rest } =
      await (await app.send("GET /items/x", { headers: { ...headers, "x-request-id": "r1" } })).json();
    assert.deepEqual(fields.map(({ path, code }) => [path, code]), [["id", "DIGITS"]]);
    assert.deepEqual(rest, {
      type: "about:blank",
      title: "Bad Request",
      status: 400,
      code: "INVALID_ARGUMENT",
      reason: "VALIDATION_FAILED",
      requestId: "r1",
    });
  });

  await t.step("a rate limit can count by a parameter", async () => {
    for (const who of ["a", "b"]) assert.equal(await textOf(app.send(`GET /limited/${who}`)), "200 in");
    const refused = await app.send("GET /limited/a");
    assert.ok(Number(refused.headers.get("retry-after")) > 0);
    assert.equal(await problemOf(refused), "429 RATE_LIMITED");
  });

  await t.step("a response that comes after the deadline is let go", async () => {
    assert.equal(await problemOf(app.send("GET /slow")), "504 DEADLINE_EXCEEDED");
    await released.promise;
  });

  await t.step("what is thrown, or is no response, is logged and hidden", async () => {
    for (const [path, error] of [["/throws", /a secret/], ["/plain", /GET \/plain must return a Response/]]) {
      const response = await app.send(`GET ${path}`);
      assert.match(JSON.stringify(logOf(response).error, ["message"]), error);
      assert.match(await textOf(response), /^500 .*"Internal error\. Request id: [\w-]+"/);
    }
  });

  await t.step("a status of 400 or more is logged as a failure, and sent as it is", async () => {
    const response = await app.send("GET /teapot");
    assert.deepEqual([await textOf(response), response.headers.get("x-pot")], ["418 short and stout", "tea"]);
    assert.deepEqual([logOf(response).outcome, logOf(response).reason], ["INVALID_ARGUMENT", "HTTP_418"]);
  });

  await t.step("behaviors change parameters and recover", async () => {
    assert.equal(await textOf(app.send("GET /files/a/b%20c%2Fd")), '200 {"path":"a/b c%2Fd","tag":"t"}');
    assert.equal(await textOf(app.send("GET /mended")), "200 GONE");
  });

  await t.step("GET answers HEAD unless it writes, and another method is 405", async () => {
    const head = await app.send("HEAD /files/a");
    assert.deepEqual([await textOf(head), head.headers.get("content-length")], ["200 ", "22"]);
    assert.equal(await textOf(app.send("DELETE /items/1")), "204 ");
    const wrong = await app.send("PUT /items/1");
    assert.deepEqual([wrong.headers.get("allow"), await problemOf(wrong)], [
      "DELETE, GET, HEAD",
      "405 METHOD_NOT_ALLOWED",
    ]);
    assert.equal(await textOf(app.send("GET /callback")), "200 command");
    assert.equal(await textOf(app.send("HEAD /callback")), "405 ");
    assert.equal(await textOf(app.send("QUERY /kind", { body: "!" })), "200 query!");
    assert.equal(await textOf(app.send("OPTIONS /kind")), "200 query");
    assert.equal(await textOf(app.send("PUT /kind")), "200 command");
    assert.match(await textOf(app.send("GET /nothing")), /^404 /);
  });

  await t.step("a path that climbs or is badly encoded is refused", async () => {
    for (const path of ["/files/a/../b", "/files/%2e%2e/b", "/items/..%2Fb", "/items/%E9"]) {
      using request = await openRequest(app.url, `GET ${path}`, headers);
      assert.match(await request.read(), /^HTTP\/1.1 400/, path);
    }
  });

  await t.step("an open route gets an Authorization header that is not Tenon's", async () => {
    for (const authorization of ["Basic YTpi", "Bearer the-provider's-own"]) {
      assert.equal(
        await textOf(app.send("POST /hook", { headers: { authorization } })),
        `200 undefined ${authorization}`,
      );
    }
    assert.equal(await textOf(app.send("POST /hook", { headers })), `200 ann ${headers.authorization}`);
  });
});

testPlaced("a handler is cancelled when its client leaves", async (placement) => {
  let signal;
  await using app = await serveRoutes([
    route("GET", "/wait", open((request) => new Promise(() => signal = request.signal))),
  ], { placement });
  {
    using _request = await openRequest(app.url, "GET /wait");
    await until(() => signal);
  }
  await until(() => signal.aborted && app.host.logs.some(({ outcome }) => outcome === "CANCELLED"));
});

Deno.test("a route's span is the root of its client's request, and has no query", async () => {
  const spans = [];
  const start = (span) => ({ traceparent: "", within: (work) => work(), end: (end) => spans.push([span, end]) });
  const handlers = [route("GET", "/a/{id}", open(() => new Response(null, { status: 404 })))];
  await using place = await freshPlace("none");
  const options = { env: place.env, log() {} };
  const app = await launch({ modules: [{ name: "beta", handlers }] }, options, { tracer: () => ({ start }) });
  await app.fetch(new Request("http://localhost/a/1?code=hush"));
  await app.stop();
  const [[{ name, fromClient }, { failure, attributes }]] = spans;
  assert.deepEqual([name, fromClient, failure.code], ["beta.GET /a/{id}", true, "NOT_FOUND"]);
  assert.equal(attributes["http.response.status_code"], 404);
  assert.doesNotMatch(JSON.stringify(spans), /hush/);
});
