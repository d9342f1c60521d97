// A unary call to another process, on the direct path and through the library, against servers that answer oddly.
import { create, toBinary } from "@bufbuild/protobuf";
import { setTrailerStatus } from "@connectrpc/connect/protocol-grpc";
import { fail } from "@tenon/core";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import { gzipSync } from "node:zlib";
import { RemoteTarget } from "../../../src/gateway/rpc/call/remote-target.ts";
import { sendable } from "../../../src/gateway/rpc/call/unary.ts";
import { toConnectError } from "../../../src/gateway/rpc/errors.ts";
import { dial } from "../../../src/host/upstreams/dial.ts";
import { Cancellation, CANCELLED } from "../../../src/mediator/time/cancellation.ts";
import { until } from "../../support/apps.ts";
import { envelope } from "../../support/clients.ts";
import "../../support/guard-http2.ts";
import { Alpha } from "../../support/probe.ts";

const MAX_BYTES = 100_000;
const encoded = (text) => toBinary(Alpha.read.output, create(Alpha.read.output, { text }));
const [SMALL, LARGE, TOO_LARGE] = [5, 70_000, MAX_BYTES].map((length) => encoded("x".repeat(length)));
const BROKEN = new Uint8Array([0xff]);

/** A server that hands each whole request to `mock.answer`. */
async function serve(scheme) {
  const mock = { requests: [], left: 0 };
  const hear = (source, headers, sink) => {
    const chunks = [];
    sink.on("error", () => {}).on("close", () => mock.left++);
    source.on("data", (chunk) => chunks.push(chunk)).on("end", () => {
      if (sink.destroyed) return;
      const { "grpc-timeout": grpc, "connect-timeout-ms": connect, ...rest } = headers;
      const named = Object.entries(rest).filter(([name]) => !/^(content-length|transfer-encoding)$/.test(name));
      const seconds = Math.ceil((parseInt(grpc ?? connect) - 10) / 10_000) * 10;
      mock.requests.push({ ...Object.fromEntries(named), seconds, body: Buffer.concat(chunks).toString("hex") });
      mock.answer(sink);
    });
  };
  const server = scheme === "grpc"
    ? http2.createServer().on("stream", (stream, headers) => hear(stream, headers, stream))
    : http.createServer((request, response) => hear(request, request.headers, response));
  const sockets = [];
  server.on("connection", (socket) => sockets.push(socket.on("error", () => {})));
  await once(server.listen(0, "127.0.0.1"), "listening");
  mock.url = new URL(`${scheme}://127.0.0.1:${server.address().port}/behind/a/proxy`);
  mock.hangUp = () => sockets.splice(0).forEach((socket) => socket.destroy());
  mock[Symbol.dispose] = () => (mock.hangUp(), server.close());
  return mock;
}

/** All that can be seen of one call, and whether the library had a part in it. */
async function observe(mock, direct, changes) {
  const logs = [];
  const target = new RemoteTarget("alpha", [mock.url], {
    dial: (url) => ({ ...dial(url, MAX_BYTES), ...!direct && { unary: undefined } }),
    log: { warn: (...line) => logs.push(JSON.stringify(line).replace(/127\.0\.0\.1:\d+/g, "")), debug() {} },
  });
  // The library ends every call by aborting a controller of its own.
  const { abort } = AbortController.prototype;
  let adapted = false;
  AbortController.prototype.abort = function (...args) {
    adapted ||= new Error().stack.includes("run-call");
    return abort.apply(this, args);
  };
  const cancellation = mock.cancellation = new Cancellation({ timeoutMs: 20_000 });
  const unwatch = cancellation.watch();
  mock.left = 0;
  try {
    const request = create(Alpha.read.input, { text: "asked" });
    const headers = { "x-request-id": "the-request" };
    const result = await target.call({ method: Alpha.read, request, headers, cancellation, ...changes });
    // However the call ended, nothing of it stays open.
    await until(() => mock.left >= mock.requests.length);
    return { adapted, seen: { result, logs, requests: mock.requests.splice(0) } };
  } finally {
    AbortController.prototype.abort = abort;
    unwatch();
    target.close();
  }
}

async function compare(mock, plain, odd) {
  for (const [name, answer] of Object.entries({ ...plain, ...odd })) {
    mock.answer = answer;
    for (const repeatable of [false, true]) {
      const [actual, expected] = [
        await observe(mock, true, { repeatable }),
        await observe(mock, false, { repeatable }),
      ];
      // Whether a broken connection shows as closed or as reset depends on what the server had yet to read.
      if (name.startsWith("hangs up")) { for (const { seen } of [actual, expected]) seen.logs = seen.logs.length; }
      assert.deepEqual({ name, ...actual.seen }, { name, ...expected.seen });
      assert.ok(expected.adapted, name);
      if (name in plain) assert.deepEqual([name, actual.adapted, actual.seen.result.ok], [name, false, true]);
    }
  }
  const unsendable = { request: { $typeName: Alpha.read.input.typeName, text: Symbol() } };
  assert.deepEqual(await observe(mock, true, unsendable), await observe(mock, false, unsendable));
}

Deno.test("the direct path judges any gRPC answer as the library does", async () => {
  using mock = await serve("grpc");
  const GRPC = { ":status": 200, "content-type": "application/grpc" };
  const OK = { "grpc-status": "0" };
  const failure = (...args) =>
    Object.fromEntries(setTrailerStatus(new Headers(), toConnectError(fail(...args), "the-request")));
  const invalid = failure("INVALID_ARGUMENT", "BAD", "Nö", { fields: [{ path: "a", code: "B", message: "c" }] });
  const reply = (pieces, headers, trailers = OK) => async (stream) => {
    stream.respond({ ...GRPC, ...headers }, { waitForTrailers: true });
    stream.once("wantTrailers", () => stream.sendTrailers(trailers));
    for (const piece of pieces) await new Promise((resolve) => stream.write(piece, () => setTimeout(resolve, 2)));
    stream.end();
  };
  const only = (headers) => (stream) => stream.respond({ ...GRPC, ...headers }, { endStream: true });
  const stall = (bytes, then, headers) => (stream) => {
    stream.respond({ ...GRPC, ...headers });
    stream.write(bytes, () => setTimeout(() => then?.(stream), 5));
  };
  const one = envelope(SMALL);
  const resets = [0, 2, 7, 8, 11].map((code) => [`reset ${code}`, (stream) => stream.close(code)]);
  await compare(mock, {
    small: reply([one]),
    empty: reply([envelope([])]),
    large: reply([envelope(LARGE)]),
    split: reply([one.slice(0, 7), one.slice(7)], { "content-type": "application/grpc+proto" }),
    "gzip that is not used": reply([one], { "grpc-encoding": "gzip" }),
  }, {
    ...Object.fromEntries(resets),
    "split prefix": reply([one.slice(0, 3), one.slice(3)]),
    compressed: reply([envelope(gzipSync(SMALL), 1)], { "grpc-encoding": "gzip" }),
    "undeclared compression": reply([envelope(SMALL, 1)]),
    "unknown encoding": reply([one], { "grpc-encoding": "zstd" }),
    "other type": reply([one], { "content-type": "text/html" }),
    "HTTP 404": reply([one], { ":status": 404 }),
    "HTTP 503 without end": stall(one, undefined, { ":status": 503 }),
    none: reply([]),
    two: reply([one, one]),
    "cut short": reply([one.slice(0, -1)]),
    "too large": reply([envelope(TOO_LARGE)]),
    "broken without end": stall(envelope(BROKEN)),
    "no status": reply([one], {}, { other: "0" }),
    "no trailers": stall(one, (stream) => stream.end()),
    "failure at once": only(invalid),
    "failure in the headers": reply([one], { "grpc-status": "5" }),
    "failure after a message": reply([one], {}, invalid),
    "failure in the details alone": reply([one], {}, { ...invalid, ...OK }),
    "details in the headers": reply([one], { "grpc-status-details-bin": invalid["grpc-status-details-bin"] }),
    "badly escaped": only({ "grpc-status": "5", "grpc-message": "100%" }),
    overloaded: only(failure("UNAVAILABLE", "OVERLOADED", "Later")),
    "reset after a message": stall(one, (stream) => stream.destroy(new Error())),
    "hangs up": mock.hangUp,
    "hangs up after a message": stall(one, mock.hangUp),
    "caller leaves": () => mock.cancellation.cancel(CANCELLED),
    "caller leaves after a message": stall(one, () => mock.cancellation.cancel(CANCELLED)),
  });
});

Deno.test("the direct path judges any Connect answer as the library does", async () => {
  using mock = await serve("http");
  const reply = (body, headers, status = 200) => (response) => {
    const length = headers?.["transfer-encoding"] ? {} : { "content-length": Buffer.byteLength(body) };
    response.writeHead(status, { "content-type": "application/proto", connection: "close", ...length, ...headers });
    response.end(body);
  };
  const JSON_TYPE = { "content-type": "application/json" };
  await compare(mock, { small: reply(SMALL), empty: reply(""), large: reply(LARGE) }, {
    chunked: reply(SMALL, { "transfer-encoding": "chunked" }),
    compressed: reply(gzipSync(SMALL), { "content-encoding": "gzip" }),
    "too large": reply(TOO_LARGE),
    "too large in chunks": reply(TOO_LARGE, { "transfer-encoding": "chunked" }),
    "too large once inflated": reply(gzipSync(TOO_LARGE), { "content-encoding": "gzip" }),
    "cut short": reply(SMALL, { "content-length": 50 }),
    broken: reply(BROKEN),
    "other type": reply(SMALL, { "content-type": "text/html" }),
    failure: reply('{"code":"not_found","message":"Nö"}', JSON_TYPE, 404),
    "HTTP 201": reply(SMALL, {}, 201),
    "HTTP 403": reply("{", JSON_TYPE, 403),
    "HTTP 503": reply("", {}, 503),
    redirect: reply("", { location: "/elsewhere" }, 307),
    "hangs up": mock.hangUp,
    "caller leaves": () => mock.cancellation.cancel(CANCELLED),
  });
});

Deno.test("a command goes as a stream, which Deno cannot send again when a reused connection breaks", async () => {
  using mock = await serve("http");
  const framings = [];
  mock.answer = (response) => {
    framings.push(response.req.headers["transfer-encoding"]);
    if (framings.length > 1) return mock.hangUp();
    response.writeHead(200, { "content-type": "application/proto", "content-length": 0 }).end();
  };
  assert.ok((await observe(mock, true, { repeatable: false })).seen.result.ok);
  assert.equal((await observe(mock, true, { repeatable: false })).seen.result.failure.reason, "UNREACHABLE");
  assert.deepEqual(framings, ["chunked", "chunked"]);
});

Deno.test("a call's headers are trimmed or refused as the class Headers does", () => {
  assert.deepEqual(sendable({ a: "plain", b: " é\t" }), { a: "plain", b: "é" });
  for (const a of ["one\ntwo", "😀"]) assert.throws(() => sendable({ a }), TypeError);
});
