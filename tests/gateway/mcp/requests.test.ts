import { detail, fail, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { once } from "node:events";
import { ItemSchema } from "../../gen/probe/v1/probe_pb.ts";
import { listening } from "../../split/topologies.ts";
import { until } from "../../support/apps.ts";
import { connectMcp, REVISIONS } from "../../support/mcp-client.ts";
import { alpha } from "../../support/probe.ts";
import { postgresUrl } from "../../support/servers.ts";
import { callOf, LIST, startMcp } from "./rig.ts";

const modules = [alpha({ read: { mcp: true } })];

Deno.test("the intake's limits hold, and a bad request is told why", async () => {
  const env = { TENON_MAX_BODY_BYTES: "4096", TENON_MAX_VALUES: "100", TENON_MAX_NESTING: "10" };
  await using app = await startMcp({ modules }, env);
  const nested = JSON.parse(`${"[".repeat(10)}${"]".repeat(10)}`);
  for (
    const [body, expected, headers] of [
      [callOf("read", { text: "x".repeat(5000) }), "413 -32600 BODY_TOO_LARGE"],
      [callOf("read", { items: Array(100).fill({}) }), "413 -32600 TOO_MANY_VALUES"],
      [callOf("read", { items: nested }), "400 -32600 REQUEST_TOO_DEEP"],
      [[LIST, LIST], "400 -32600 MALFORMED_REQUEST"],
      ["null", "400 -32600 MALFORMED_REQUEST"],
      ["{", "400 -32700 MALFORMED_REQUEST"],
      ["", "400 -32700 MALFORMED_REQUEST"],
      [new Uint8Array([34, 255, 34]), "400 -32600 MALFORMED_REQUEST"],
      [LIST, "415 -32600 UNSUPPORTED_MEDIA_TYPE", { "content-type": "text/plain" }],
      [LIST, "401 -32600 TOKEN_INVALID", { authorization: "Bearer a.b.c" }],
      [callOf("read", []), "200 -32602 undefined"],
      [{ ...LIST, method: "prompts/list" }, "200 -32601 undefined"],
    ]
  ) {
    const { status, error } = await app.post(body, { headers });
    assert.equal(`${status} ${error.code} ${error.data?.reason}`, expected);
  }
  for (const method of ["GET", "DELETE"]) {
    const { status, headers } = await app.send("http://localhost/mcp", { method });
    assert.deepEqual([status, headers.get("allow")], [405, "POST"]);
  }
  const headers = { "content-type": "Application/JSON; charset=UTF-8" };
  const { result } = await app.post(`\ufeff${JSON.stringify(LIST)}\r\n`, { headers, url: "http://localhost/mcp/" });
  assert.equal(result.tools[0].name, "read");
  assert.deepEqual(app.logs.filter(({ level }) => level === "error"), []);
});

Deno.test("a site that points its name at the server is refused, and a proxy is not", async () => {
  const PRODUCTION = { TENON_ENV: "production", JWT_SECRET: crypto.randomUUID() };
  const PUBLIC = { TENON_PUBLIC_URL: "https://api.example.com" };
  const [local, evil, api] = ["http://localhost:4000", "http://evil.example:4000", "http://api.example.com"];
  for (
    const [env, ...cases] of [
      [{}, [local, undefined, 200], [local, local, 200], ["http://[::1]", undefined, 200], [local, evil, 403]],
      [{}, [evil, evil, 403], [evil, undefined, 403], ["http://localhost.evil.example", undefined, 403]],
      [{ TENON_CORS_ORIGINS: api }, [local, api, 200], [evil, evil, 403]],
      [{ TENON_CORS_ORIGINS: "*" }, [local, evil, 200], [evil, evil, 403]],
      [PUBLIC, [api, undefined, 200], [api, api, 200], [local, undefined, 200], [evil, undefined, 403]],
      [{ TENON_TRUSTED_PROXIES: "127.0.0.1" }, [api, undefined, 200], [evil, evil, 403]],
      [{ HOST: "0.0.0.0" }, ["http://api:4000", undefined, 200], [evil, evil, 403]],
      [PRODUCTION, [api, undefined, 200], [api, api, 200], [api, evil, 403]],
      [{ ...PRODUCTION, ...PUBLIC }, ["http://api:4000", undefined, 200], [api, api, 200], [evil, evil, 403]],
    ]
  ) {
    await using app = await startMcp({ modules }, env);
    for (const [host, origin, expected] of cases) {
      const { status } = await app.post(LIST, { url: `${host}/mcp`, headers: origin && { origin } });
      assert.equal(status, expected, JSON.stringify([env, host, origin]));
    }
  }
});

Deno.test("a call passes the whole pipeline", async (t) => {
  let [runs, running] = [0, undefined];
  await using app = await listening({
    modules: [alpha({
      write: { mcp: true, handle: () => ok({ number: ++runs }) },
      writeMore: {
        mcp: true,
        handle: () => fail("UNAUTHENTICATED", "WRONG_PASSWORD", "No", { details: [detail(ItemSchema, { name: "a" })] }),
      },
      read: {
        mcp: true,
        async handle({ text }, { signal, headers, responseHeaders }) {
          responseHeaders.set("x-heard", headers.get("x-said") ?? "");
          if (text === "hang") await once(running = signal, "abort");
          return ok({});
        },
      },
    })],
  }, { database: postgresUrl ? "postgres" : "pglite" });

  for (const revision of REVISIONS) {
    let heard;
    const noting = (url, init) => fetch(url, init).then((answer) => (heard = answer.headers, answer));
    await using client = await connectMcp(app.http, { revision, headers: { "x-said": "hello" }, fetch: noting });

    await t.step(`an idempotency key is in a header or in _meta, in ${revision}`, async () => {
      const _meta = { "tenon/idempotency-key": revision };
      const first = await client.use("write", {}, { _meta });
      await using keyed = await connectMcp(app.http, { revision, headers: { "idempotency-key": revision } });
      assert.deepEqual([await client.use("write", {}, { _meta }), await keyed.use("write", {})], [first, first]);
      assert.equal((await client.use("write", {})).value.number, first.value.number + 1);
      assert.equal((await keyed.use("write", { text: "other" })).reason, "IDEMPOTENCY_KEY_REUSED");
      const broken = { _meta: { "tenon/idempotency-key": "a\n1" } };
      assert.equal((await client.use("write", {}, broken)).reason, "IDEMPOTENCY_KEY_INVALID");
    });

    await t.step(`headers go both ways, and there is no session, in ${revision}`, async () => {
      await client.use("read", {});
      assert.deepEqual([heard.get("x-heard"), heard.get("mcp-session-id")], ["hello", null]);
      assert.equal(app.logs.at(-1).requestId, heard.get("x-request-id"));
    });

    await t.step(`an open tool's own refusal is a result, with its details, in ${revision}`, async () => {
      const { reason, details } = await client.use("write_more", {});
      assert.deepEqual([reason, details], ["WRONG_PASSWORD", [{
        "@type": "type.googleapis.com/probe.v1.Item",
        name: "a",
      }]]);
    });

    await t.step(`a client that leaves cancels its call, in ${revision}`, async () => {
      running = undefined;
      const call = client.use("read", { text: "hang" }).catch(() => {});
      await until(() => running);
      await client.close();
      await call;
      await until(() => app.logs.at(-1).outcome === "CANCELLED");
    });
  }
});

Deno.test("a call continues the trace that its _meta names", async () => {
  const traceparent = "00-0af7651916cd43dd8448eb211c80319c-00f067aa0ba902b7-01";
  const seen = [];
  await using host = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ headers }) => {
    seen.push(headers.get("traceparent"));
    return new Response(new Uint8Array(), { headers: { "content-type": "application/proto" } });
  });
  const env = { TENON_MODULES: "none", TENON_REMOTE_ALPHA: `http://127.0.0.1:${host.addr.port}` };
  await using gateway = await startMcp({ modules }, env);
  await using client = await gateway.connect();
  for (const given of [traceparent, "a\nb"]) await client.use("read", {}, { _meta: { traceparent: given } });
  assert.deepEqual(seen, [traceparent, null]);
});
