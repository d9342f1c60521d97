// A transport that only decodes, dispatches and encodes has every guard.
import { authenticated, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { createIdentify } from "../../../src/gateway/identity/identify.ts";
import { Intake } from "../../../src/gateway/intake/intake.ts";
import { createRouter } from "../../../src/gateway/intake/router.ts";
import { Mediator } from "../../../src/mediator/dispatch/mediator.ts";
import { Logger } from "../../../src/mediator/observe/log.ts";
import { isFailed } from "../../../src/mediator/values/result.ts";
import { never } from "../../mediator/fixtures.ts";
import { Alpha, alpha } from "../../support/probe.ts";

const LIMITS = {
  inFlight: 1,
  streams: 1,
  headerBytes: 500,
  bodyBytes: 100,
  arrivingBytes: 100,
  bodyTimeoutMs: 1000,
  values: 3,
  nesting: 3,
};

function serve(handlers) {
  const log = new Logger(() => {}, "silent");
  const lists = { behaviors: [], publishHooks: [], provisions: [], extensions: {} };
  const mediator = new Mediator({ ...lists, modules: [alpha(handlers)], log, timeoutMs: 5000 });
  const identify = createIdentify({ proxies: [], isTenant: () => false });
  const intake = new Intake(mediator, {
    identify,
    limits: LIMITS,
    origins: [],
    stopping: new AbortController().signal,
  });
  const fetch = createRouter(intake, [{
    serves: () => true,
    serve: (request, arrival, path) =>
      intake.admit(arrival, async (visit) => {
        const method = Alpha[path.slice(1)];
        const bytes = await intake.read(request);
        const message = isFailed(bytes) ? bytes : intake.decode(method.input, { bytes, binary: false });
        const result = message.ok ? await visit.dispatch(method, message.value, { client: request }) : message;
        return result.ok ? new Response(result.value.text ?? "open") : result;
      }),
    refuse: ({ failure }) => new Response(failure.reason),
  }]);
  return async (path, body = "{}", init) =>
    (await fetch(new Request(`http://localhost/${path}`, { method: "POST", body, ...init }))).text();
}

Deno.test("a new transport refuses what the others do", async () => {
  const post = serve({ write: { access: authenticated } });
  assert.equal(await post("read", '{"text":"a"}'), "a");
  assert.deepEqual([
    await post("write"),
    await post("read", "{}", { headers: { "x-tenant": "other" } }),
    await post("read", "{}", { headers: { origin: "https://other.example" } }),
    await post("read", "{}", { headers: { long: "a".repeat(500) } }),
    await post("read", `{"text":"${"a".repeat(100)}"}`),
    await post("read", '{"items":[{},{},{},{}]}'),
    await post("read", new Uint8Array([...new TextEncoder().encode('{"text":"'), 0xfc, 34, 125])),
    await post("nothing"),
  ], [
    "TOKEN_MISSING",
    "TENANT_UNKNOWN",
    "ORIGIN_NOT_ALLOWED",
    "HEADERS_TOO_LARGE",
    "BODY_TOO_LARGE",
    "TOO_MANY_VALUES",
    "MALFORMED_REQUEST",
    "INTERNAL",
  ]);
});

Deno.test("a new transport's requests and streams are counted, until their clients leave", async () => {
  const held = Promise.withResolvers();
  const post = serve({
    write: { handle: () => held.promise },
    watch: { handle: () => ({ [Symbol.asyncIterator]: () => ({ next: never }) }) },
  });
  const first = post("write");
  assert.equal(await post("read"), "OVERLOADED");
  held.resolve(ok({ text: "done" }));
  assert.equal(await first, "done");

  for (const client of [new AbortController(), new AbortController()]) {
    assert.equal(await post("watch", "{}", { signal: client.signal }), "open");
    assert.equal(await post("watch"), "TOO_MANY_STREAMS");
    client.abort();
  }
});
