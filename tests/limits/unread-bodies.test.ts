// A browser reads no answer until it has sent its whole request, or the connection has broken.
import assert from "node:assert/strict";
import { startApp, until } from "../support/apps.ts";
import { testInBrowser } from "../support/browser.ts";
import { Alpha, alpha } from "../support/probe.ts";
import { frame, READ, UPLOAD, WATCH } from "./wire.ts";

const MB = 1 << 20;
const JSON_TYPE = { "content-type": "application/json" };
const WEB = { "content-type": "application/grpc-web" };
const STREAM = { "content-type": "application/connect+proto" };
const TOO_LARGE = /more(%20| )than(%20| )4194304/;

async function serveWith(env, operations) {
  const app = await startApp({ modules: [alpha(operations)] }, { env });
  return { ...app, ...await app.listen() };
}

/** Sends megabytes of a body, and reads only when it has sent them all or cannot send more. */
async function sendThenRead({ http }, path, headers, { megabytes, chunked, start = frame([]).fill(1, 1) }) {
  using socket = await Deno.connect({ hostname: "127.0.0.1", port: Number(new URL(http).port) });
  const write = async (data) => {
    const bytes = typeof data === "string" ? new TextEncoder().encode(data) : data;
    for (let at = 0; at < bytes.length;) at += await socket.write(bytes.subarray(at));
  };
  const piece = async (bytes) => {
    if (chunked) await write(`${bytes.length.toString(16)}\r\n`);
    await write(bytes);
    if (chunked) await write("\r\n");
  };
  const length = chunked ? { "transfer-encoding": "chunked" } : { "content-length": start.length + megabytes * MB };
  const lines = Object.entries({ host: "localhost", ...headers, ...length }).map((header) => header.join(": "));
  await write(`POST ${path} HTTP/1.1\r\n${lines.join("\r\n")}\r\n\r\n`);
  const stalled = setTimeout(() => socket.close(), 20_000);
  let sent = 0;
  try {
    await piece(start);
    for (const bytes = new Uint8Array(MB); sent < megabytes; sent++) await piece(bytes);
    if (chunked) await write("0\r\n\r\n");
  } catch { /* The server has hung up. */ }
  clearTimeout(stalled);
  const buffer = new Uint8Array(1 << 16);
  return { sent, answer: new TextDecoder().decode(buffer.subarray(0, await socket.read(buffer))) };
}

Deno.test("a refusal reaches a client that sends its whole body first", async (t) => {
  await using server = await serveWith({ TENON_MAX_HEADER_BYTES: "2048" }, {
    upload: { handle: () => new Promise(() => {}) },
  });
  await using crowded = await serveWith({ TENON_MAX_IN_FLIGHT: "1" }, {
    read: { handle: () => new Promise(() => {}) },
  });
  using leaving = new DisposableStack();
  const { signal } = leaving.adopt(new AbortController(), (controller) => controller.abort());
  crowded.call(Alpha.read, {}, { signal });
  const bad = { authorization: "Bearer a.b.c" };
  const cases = {
    "too large, over Connect": [server, READ, JSON_TYPE, 429],
    "too large, over gRPC-Web": [server, READ, WEB, 200],
    "too large, for a stream": [server, WATCH, STREAM, 200],
    "too large, over GraphQL": [server, "/graphql", JSON_TYPE, 413],
    "a bad token": [server, "/graphql", { ...JSON_TYPE, ...bad }, "4\\d\\d"],
    "an upload with a bad token": [server, UPLOAD, { ...WEB, ...bad }, 200],
    "an upload that times out": [server, UPLOAD, { ...STREAM, "connect-timeout-ms": "20" }, 200],
    "a two-way stream": [server, "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", WEB, 200],
    "another type": [server, READ, { "content-type": "text/plain" }, 415],
    "another type, over GraphQL": [server, "/graphql", { "content-type": "text/plain" }, 415],
    "another route": [server, "/nothing", JSON_TYPE, 404],
    "another site": [server, READ, { ...JSON_TYPE, origin: "http://other.example" }, 403],
    "large headers": [server, READ, { ...JSON_TYPE, padding: "x".repeat(3000) }, 431],
    "overload": [crowded, "/graphql", JSON_TYPE, 503],
  };
  for (const [name, [to, path, headers, status]] of Object.entries(cases)) {
    await t.step(name, async () => {
      for (const chunked of [false, true]) {
        const { sent, answer } = await sendThenRead(to, path, headers, { megabytes: 24, chunked });
        assert.match(answer, new RegExp(`^HTTP/1.1 ${status}`));
        assert.equal(sent, 24);
      }
    });
  }

  assert.deepEqual(server.logs.filter(({ level }) => level === "error"), []);
});

Deno.test("the rest of a refused body is read for a limited time, and up to 1 GiB", async () => {
  await using server = await serveWith({ TENON_BODY_TIMEOUT: "200ms" });
  await using patient = await serveWith();
  for (const path of [READ, "/graphql", "/nothing"]) {
    const { sent, answer } = await sendThenRead(server, path, JSON_TYPE, { megabytes: 1e6 });
    assert.match(answer, /^HTTP\/1.1 4/);
    assert.ok(sent < 1024, `${sent} MB`);

    let [pulled, cancelled] = [0, false];
    const block = new Uint8Array(MB);
    const body = new ReadableStream({
      pull: (body) => (pulled++, body.enqueue(block)),
      cancel: () => cancelled = true,
    });
    await (await patient.fetch(new Request(`http://localhost${path}`, { method: "POST", headers: JSON_TYPE, body })))
      .text();
    await until(() => cancelled);
    assert.ok(pulled >= 1024 && pulled < 1034, `${pulled} MB`);
  }
});

testInBrowser("Chromium is told that its request is too large, also across origins", async (page) => {
  await using site = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, () => new Response("A page"));
  const origin = `http://127.0.0.1:${site.addr.port}`;
  await using server = await serveWith({ TENON_CORS_ORIGINS: origin });
  await page.goto(origin);
  // Interception would copy each body to this process, and the page asks for nothing else.
  await page.unrouteAll();
  const send = async ([url, headers, size]) => {
    const prefix = new Uint8Array(5);
    new DataView(prefix.buffer).setUint32(1, size);
    const body = new Blob([prefix, ...Array(size / 1e6).fill(new Blob([new Uint8Array(1e6)]))]);
    return await (await fetch(url, { method: "POST", headers, body, signal: AbortSignal.timeout(20_000) })).text();
  };
  for (const size of [5e6, 40e6]) {
    for (const [path, headers] of [[READ, JSON_TYPE], [READ, WEB], [WATCH, STREAM], ["/graphql", JSON_TYPE]]) {
      assert.match(await page.evaluate(send, [server.http + path, headers, size]), TOO_LARGE, `${path} ${size}`);
    }
  }
  await page.close();
});
