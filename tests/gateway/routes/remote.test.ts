import { anyone, defineModule, detail, fail, route } from "@tenon/core";
import { createClient } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import assert from "node:assert/strict";
import { ErrorInfoSchema } from "../../../src/gateway/rpc/standard/gen/google/rpc/error_details_pb.ts";
import { RouteService } from "../../../src/gateway/rpc/standard/gen/tenon/routes/v1/routes_pb.ts";
import { filledParts, PART_BYTES } from "../../../src/gateway/routes/tunnel/parts.ts";
import { freeAddress } from "../../split/topologies.ts";
import { startApp, until } from "../../support/apps.ts";
import { runDeno } from "../../support/processes.ts";
import { MB, megabytes, problemOf, serveRoutes, sizeOf, testPlaced, textOf } from "./rig.ts";

const open = (handle, more) => ({ access: anyone, handle, ...more });
const counting = open(async (request) => new Response(String(await sizeOf(request.body ?? []))));
const handlers = [route("GET", "/a", counting), route("POST", "/a", counting)];
const modules = [defineModule({ name: "beta", handlers })];

async function gatewayTo(...urls) {
  const app = await startApp({ modules }, { env: { TENON_MODULES: "none", TENON_REMOTE_BETA: urls.join() } });
  return { ...app, send: (init) => app.fetch(new Request("http://localhost/a", init)) };
}

for (const protocol of ["http", "grpc"]) {
  const urlOf = (addresses) => addresses[protocol].replace("http", protocol);

  Deno.test(`a route passes over a dead address (${protocol})`, async () => {
    await using host = await startApp({ modules });
    await using gateway = await gatewayTo(urlOf(freeAddress()), urlOf(await host.listen()));
    const twice = async (init) => [await textOf(gateway.send(init())), await textOf(gateway.send(init()))].sort();
    assert.deepEqual(await twice(() => ({})), ["200 0", "200 0"]);
    const keyed = () => ({ method: "POST", body: "abc", headers: { "idempotency-key": crypto.randomUUID() } });
    assert.deepEqual(await twice(keyed), ["200 3", "200 3"]);
    // Nothing has run where the connection was refused.
    assert.deepEqual(await twice(() => ({ method: "POST", body: "abc" })), ["200 3", "200 3"]);
    assert.deepEqual(await twice(() => ({ method: "POST", body: megabytes(1) })), [`200 ${MB}`, `200 ${MB}`]);
  });

  Deno.test(`uploads alone close a circuit again (${protocol})`, async () => {
    const address = freeAddress();
    await using gateway = await gatewayTo(urlOf(address));
    const upload = () => gateway.send({ method: "POST", body: megabytes(1) });
    for (let count = 0; count < 6; count++) assert.equal(await problemOf(upload()), "503 UNREACHABLE");
    const [PORT, GRPC_PORT] = [address.http, address.grpc].map((url) => new URL(url).port);
    await using host = await startApp({ modules }, { env: { PORT, GRPC_PORT } });
    await host.listen();
    await until(async () => await textOf(upload()) === `200 ${MB}`);
  });
}

Deno.test("a download through another process is not kept", async () => {
  const script = `
    import { anyone, route } from "@tenon/core";
    import { megabytes, serveRoutes } from "${new URL("rig.ts", import.meta.url)}";
    const large = route("GET", "/large", { access: anyone, handle: () => new Response(megabytes(100)) });
    const app = await serveRoutes([large], { placement: "http" });
    const reader = (await app.front.fetch(new Request("http://localhost/large"))).body.getReader();
    const parts = [];
    while (parts.length < 200) parts.push(new WeakRef((await reader.read()).value.buffer));
    await new Promise((resolve) => setTimeout(resolve));
    gc();
    console.log(parts.filter((part) => part.deref()).length < 20);
    await reader.cancel();
    await app[Symbol.asyncDispose]();`;
  const { stdout, stderr } = await runDeno(["eval", "--v8-flags=--expose-gc", script]);
  assert.equal(stdout.trim(), "true", stderr);
});

Deno.test("a body is cut into full parts, and a pause sends what has come", async () => {
  const { readable, writable } = new TransformStream({}, { highWaterMark: 99 });
  const [writer, parts] = [writable.getWriter(), filledParts(readable.values())[Symbol.asyncIterator]()];
  const sent = new Uint8Array(2 * PART_BYTES + 7).map((_, index) => index % 251);
  for (let at = 0; at < sent.length; at += 50_000) writer.write(sent.subarray(at, at + 50_000));
  for (const at of [0, PART_BYTES, 2 * PART_BYTES]) {
    assert.deepEqual((await parts.next()).value.data, sent.subarray(at, at + PART_BYTES));
  }
  await writer.close();
  assert.ok((await parts.next()).done);
});

testPlaced("downloads that nobody reads hold up no other call", async (placement) => {
  const large = route("GET", "/large", open(() => new Response(megabytes(100))));
  await using app = await serveRoutes([...handlers, large], { placement });
  const get = () => app.front.fetch(new Request("http://localhost/large"));
  const stalled = await Promise.all(Array.from({ length: 20 }, get));
  assert.deepEqual(new Set(stalled.map(({ status }) => status)), new Set([200]));
  assert.equal(await textOf(app.send("POST /a", { body: megabytes(2) })), `200 ${2 * MB}`);
  await Promise.all(stalled.map(({ body }) => body.cancel()));
});

testPlaced("a failure keeps its details, and what its handler has set", async (placement) => {
  const refuses = open((_request, { responseHeaders }) => {
    responseHeaders.set("www-authenticate", "Basic");
    return fail("UNAUTHENTICATED", "WHO", "Who?", { details: [detail(ErrorInfoSchema, { reason: "X" })] });
  });
  await using app = await serveRoutes([route("GET", "/a", refuses)], { placement });
  const response = await app.send("GET /a");
  assert.equal(response.headers.get("www-authenticate"), "Basic");
  assert.deepEqual((await response.json()).details, [{
    "@type": "type.googleapis.com/google.rpc.ErrorInfo",
    reason: "X",
  }]);
});

Deno.test("the process with the handler checks what the tunnel brings", async () => {
  await using app = await serveRoutes(handlers);
  const client = createClient(RouteService, createConnectTransport({ baseUrl: app.url, httpVersion: "1.1" }));
  const outcome = (part, headers) =>
    Array.fromAsync(client.fetch({ method: "POST", url: "http://localhost/a", end: true, ...part }, { headers }))
      .then(([{ status }]) => status, (error) => error.findDetails(ErrorInfoSchema)[0].reason);
  assert.equal(await outcome({}), 200);
  assert.equal(await outcome({ url: "http://localhost/b" }), "NO_SUCH_ROUTE");
  assert.equal(await outcome({ url: "/a" }), "MALFORMED_REQUEST");
  assert.equal(await outcome({ data: new Uint8Array(1), end: false }), "CANCELLED");
  assert.equal(await outcome({ declaredBytes: 1n }), "MALFORMED_REQUEST");
  assert.equal(await outcome({}, { "sec-fetch-site": "same-origin" }), "ORIGIN_NOT_ALLOWED");
});
