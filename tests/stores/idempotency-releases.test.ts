// A retry that reaches another release than its first copy did.
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { adapt, anyone, command, defineModule, ok, query } from "@tenon/core";
import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import * as v from "valibot";
import { digest } from "../../src/mediator/values/digest.ts";
import { startApp, valueOf } from "../support/apps.ts";
import { contract } from "../support/contracts.ts";
import { freshPlace } from "../support/places.ts";
import { testWith } from "../support/servers.ts";

const REUSED = "IDEMPOTENCY_KEY_REUSED";
const OLD = contract({
  Request: "string text = 1; string legacy = 2; repeated Line lines = 3; Line main = 4",
  Line: "string sku = 1; int32 count = 3",
  Response: "string token = 1",
});
// It has lost `legacy`, calls `sku` `code`, and has gained fields, of which the validator fills `channel` and `unit`.
const NEXT = contract({
  Request: "string text = 1; repeated Line lines = 3; Line main = 4; string channel = 5; repeated string tags = 6",
  Line: "string code = 1; string unit = 2; int32 count = 3",
  Response: "string token = 1; string added = 2",
});
const orDefault = (fallback) => v.pipe(v.string(), v.transform((text) => text || fallback));
const DEFAULTS = v.object({
  channel: orDefault("web"),
  lines: v.array(v.looseObject({ unit: orDefault("piece") })),
});

function till(methods, options = {}, more = () => []) {
  const handle = () => ok({ token: crypto.randomUUID(), added: "new" });
  const place = command(methods.place, { access: anyone, handle, ...options });
  const look = query(methods.look, { access: anyone, handle });
  return { modules: [defineModule({ name: "till", handlers: [place, look, ...more(place, look)] })] };
}

/** Posts a request as a client with `method`'s contract does. Gives the token, or the reason of the failure. */
async function post(app, method, key, request, { json, gzip } = {}) {
  const body = json ? JSON.stringify(request) : toBinary(method.input, create(method.input, request));
  const headers = gzip && { "content-encoding": "gzip" };
  const response = await app.fetch(
    new Request(`http://localhost/${method.parent.typeName}/Place`, {
      method: "POST",
      headers: { "content-type": `application/${json ? "json" : "proto"}`, "idempotency-key": key, ...headers },
      body: gzip ? gzipSync(body) : body,
    }),
  );
  if (!response.ok) return (await response.text()).includes("used with another request") ? REUSED : assert.fail(key);
  return (json ? await response.json() : fromBinary(method.output, await response.bytes())).token;
}

testWith(["DATABASE_URL"], "a retry gets the first answer from a release with another contract", async (t) => {
  await using place = await freshPlace("postgres");
  await using old = await startApp(till(OLD), { place });
  await using next = await startApp(till(NEXT, { input: DEFAULTS }), { place });
  const clients = {
    "an old client": [OLD.place, { text: "a", lines: [{ sku: "x", count: 2 }], main: { sku: "y" } }],
    "an old client that uses the lost field": [OLD.place, { text: "a", legacy: "l", main: { count: 1 } }],
    "a new client": [NEXT.place, { text: "a", channel: "app", lines: [{ code: "x", unit: "kg", count: 2 }] }],
  };
  for (const [client, [method, request]] of Object.entries(clients)) {
    await t.step(`for ${client}, and another request does not`, async () => {
      // The last is left to the Connect library.
      for (const format of [{}, { json: true }, { json: true, gzip: true }]) {
        for (const [first, second] of [[old, next], [next, old]]) {
          const key = crypto.randomUUID();
          const token = await post(first, method, key, request, format);
          assert.equal(await post(second, method, key, request, format), token, JSON.stringify(format));
          assert.equal(await post(second, method, key, { ...request, text: "b" }, format), REUSED);
          assert.equal(await post(second, method, key, { ...request, lines: [{ count: 9 }] }, format), REUSED);
          assert.equal(await post(next, NEXT.place, key, { ...request, tags: ["t"] }, format), REUSED);
        }
      }
    });
  }

  await t.step("through gateways of both releases", async () => {
    const { http } = await next.listen();
    const env = { TENON_MODULES: "none", TENON_REMOTE_TILL: http };
    await using oldGateway = await startApp(till(OLD), { env });
    await using nextGateway = await startApp(till(NEXT), { env });
    const send = (gateway) => post(gateway, NEXT.place, "relayed", { text: "a", channel: "app" }, { json: true });
    assert.equal(await send(oldGateway), await send(nextGateway));
  });
});

testWith(["DATABASE_URL"], "a retry gets the first answer when its handler has moved to a new version", async () => {
  const V2 = contract({ Request: "string name = 7", Response: "int32 size = 1; string receipt = 2" }, "v2");
  const moved = till(V2, { handle: () => ok({ size: 1, receipt: crypto.randomUUID() }) }, (place, look) => {
    const both = { request: ({ text }) => ({ name: text }), response: ({ receipt }) => ({ token: receipt }) };
    return [adapt(OLD.place, { to: place, ...both }), adapt(OLD.look, { to: look, ...both })];
  });
  await using place = await freshPlace("postgres");
  await using old = await startApp(till(OLD), { place });
  await using next = await startApp(moved, { place });
  for (const [first, second] of [[old, next], [next, old]]) {
    const key = crypto.randomUUID();
    const token = await post(first, OLD.place, key, { text: "a" });
    assert.match(token, /^[\da-f-]{36}$/);
    assert.equal(await post(second, OLD.place, key, { text: "a" }), token);
    assert.equal(await post(second, OLD.place, key, { text: "b" }), REUSED);
  }
});

testWith(["DATABASE_URL"], "keys are shared with Tenon 0.1.0, whose request has fewer fields", async (t) => {
  const GROWN = contract({
    Request: "string text = 1; string legacy = 2; repeated Line lines = 3; Line main = 4; string channel = 5",
    Line: "string sku = 1; string unit = 2; int32 count = 3",
    Response: "string token = 1",
  });
  await using place = await freshPlace("postgres");
  await using next = await startApp(till(GROWN, { input: DEFAULTS }), { place });
  /** Claims a key as Tenon 0.1.0 does. Gives "first" if it has stored that answer, and else whether the key matches. */
  const older = async (key, request) => {
    const id = await digest("default", undefined, "till.TillService.Place", key);
    const fingerprint = await digest(key, "till.v1.TillService/Place", create(OLD.place.input, request));
    const response = toBinary(OLD.place.output, create(OLD.place.output, { token: "first" }));
    const claimed = await place.sql`
      insert into tenon.idempotency as kept (id, holder, expires_at, fingerprint, response)
      values (${id}, gen_random_uuid(), now() + interval '1 hour', ${fingerprint}, ${response})
      on conflict (id) do update set holder = excluded.holder, expires_at = excluded.expires_at,
        fingerprint = excluded.fingerprint, response = excluded.response where kept.expires_at < clock_timestamp()
      returning 1`;
    if (claimed.length > 0) return "first";
    return (await place.sql`select fingerprint from tenon.idempotency where id = ${id}`)[0].fingerprint === fingerprint;
  };
  const request = { text: "a", lines: [{ sku: "x", count: 1 }, { sku: "y", count: 2 }], main: { sku: "z" } };

  await t.step("when it stored them", async () => {
    assert.equal(await older("theirs", request), "first");
    assert.equal(await post(next, OLD.place, "theirs", request), "first");
    assert.equal(await post(next, OLD.place, "theirs", { ...request, text: "b" }), REUSED);
    assert.equal(await post(next, GROWN.place, "theirs", { ...request, channel: "app" }), REUSED);
  });

  await t.step("when it gets the retry", async () => {
    const token = await post(next, OLD.place, "ours", request);
    assert.deepEqual([await older("ours", request), await older("ours", { ...request, text: "b" })], [true, false]);
    assert.equal(await post(next, OLD.place, "ours", request), token);
  });

  await t.step("when it has taken an expired one over", async () => {
    await post(next, OLD.place, "expired", request);
    await place.sql`update tenon.idempotency set expires_at = now()`;
    assert.equal(await older("expired", { text: "b" }), "first");
    assert.equal(await post(next, OLD.place, "expired", request), REUSED);
    assert.equal(await post(next, OLD.place, "expired", { text: "b" }), "first");
  });
});

Deno.test("requests are compared as validated, or as sent where a validator hides the value", async () => {
  class Secret {
    #text;
    shown = "the same";
    constructor(text) {
      this.#text = text;
    }
  }
  class Plain {
    constructor(text) {
      this.text = text.trim();
    }
  }
  for (const hide of [(text) => new Secret(text), (text) => () => text, (text) => new RegExp(text)]) {
    const input = v.object({
      text: v.pipe(v.string(), v.transform((text) => new Plain(text))),
      lines: v.array(v.object({ sku: v.pipe(v.string(), v.transform(hide)) })),
    });
    await using app = await startApp(till(OLD, { input }));
    const send = (text, sku) => app.call(OLD.place, { text, lines: [{ sku }] }, { idempotencyKey: "key" });
    assert.equal(valueOf(await send("a", "x")).token, valueOf(await send(" a ", "x")).token);
    assert.deepEqual([(await send("a", "y")).failure?.reason, (await send("b", "x")).failure?.reason], [
      REUSED,
      REUSED,
    ]);
  }
});
