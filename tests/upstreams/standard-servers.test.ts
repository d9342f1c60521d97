// What a standard gRPC server may do works, or fails by name, and leaves the circuit closed.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Library } from "../gen/library/v1/library_pb.ts";
import { until, valueOf } from "../support/apps.ts";
import { certificate } from "../support/certificates.ts";
import { startGrpcio, testWithGrpcio } from "../support/grpcio.ts";
import { tempDir } from "../support/places.ts";
import {
  addBook,
  callerOf,
  getBook,
  importBooks,
  onGrpcio,
  onGrpcJs,
  outcome,
  runsOf,
  tally,
  watchBooks,
} from "./rig.ts";

/** `GetBook` and `AddBook` run the Python that they are sent. */
const OBEDIENT = `
def run(code, context):
    scope = {**globals(), "context": context, "title": ""}
    exec(code, scope)
    return {"title": str(scope["title"])}
def GetBook(request, context):
    return run(request.id, context)
def AddBook(request, context):
    return run(request.book.id, context) if request.book.id else request.book
def ImportBooks(books, context):
    early = run(next(books).id, context)["title"]
    return {"count": 1 if early else 1 + sum(1 for _ in books)}
`;
const MB = 1 << 20;

/** More failures in a row than open a circuit, and then a call that must pass. */
async function failsAlone(app, call, expected, message = /^/) {
  for (let count = 0; count < 7; count++) {
    const result = await call();
    assert.equal(outcome(result), expected, result.failure?.message);
    assert.match(result.failure.message, message);
  }
  valueOf(await app.call(addBook, { book: {} }));
}

testWithGrpcio("what grpcio may answer", async (t) => {
  const options = { "grpc.max_receive_message_length": 8 * MB };
  await using server = await startGrpcio(Library, OBEDIENT, { options });
  await using app = await callerOf(server.url, { timeout: "40d", env: { TENON_MAX_RESPONSE_BYTES: String(6 * MB) } });
  const run = (id, options) => app.call(addBook, { book: { id } }, options);
  const titleOf = async (...args) => valueOf(await run(...args)).title;
  async function* endless(id) {
    yield { id };
    while (true) yield { title: "x".repeat(10_000) };
  }

  await t.step("gzip and deflate", async () => {
    for (const name of ["Gzip", "Deflate"]) {
      const code = (size) => `context.set_compression(grpc.Compression.${name}); title = "x" * ${size}`;
      assert.equal(await titleOf(code(50_000)), "x".repeat(50_000));
      assert.equal(outcome(await run(code(7 * MB))), "RESOURCE_EXHAUSTED RESPONSE_TOO_LARGE");
    }
  });

  await t.step("each status of its own, with and without headers before it", async () => {
    for (const code of ["UNAVAILABLE", "RESOURCE_EXHAUSTED", "CANCELLED", "DEADLINE_EXCEEDED", "UNIMPLEMENTED"]) {
      for (const before of ["", "context.send_initial_metadata([]);"]) {
        const abort = () => run(`${before}context.abort(grpc.StatusCode.${code}, "Nö 100% 😀")`);
        await failsAlone(app, abort, `${code} ${code}`, /^Nö 100% 😀$/);
      }
    }
  });

  await t.step("large, many and binary headers and trailers", async () => {
    for (const part of ["send_initial_metadata", "set_trailing_metadata"]) {
      for (
        const entries of [
          '[(f"k{i}", "v" * 20_000) for i in range(5)]',
          '[(f"k{i}", "v") for i in range(500)]',
          '[(f"k{i}-bin", bytes(range(i))) for i in range(5)]',
        ]
      ) assert.equal(outcome(await run(`context.${part}(${entries})`)), "OK", entries);
    }
    const long = () => run('context.abort(grpc.StatusCode.ABORTED, "x" * 30_000)');
    await failsAlone(app, long, "ABORTED ABORTED", /^x{100}/);
    const broken = 'context.set_trailing_metadata([("grpc-status-details-bin", b"\\xff")])';
    await failsAlone(app, () => run(`${broken}; context.abort(grpc.StatusCode.ABORTED, "No")`), "ABORTED ABORTED");
  });

  await t.step("metadata beyond what HTTP/2 takes here", async () => {
    const many = () => run('context.set_trailing_metadata([(f"k{i}", "v") for i in range(5000)])');
    await failsAlone(app, many, "RESOURCE_EXHAUSTED CALL_INTERRUPTED", /metadata is too large/);
    const huge = () => run('context.set_trailing_metadata([("k", "v" * 200_000)])');
    await failsAlone(app, huge, "UNAVAILABLE CALL_INTERRUPTED", /metadata/);
  });

  await t.step("large messages both ways, at once", async () => {
    const title = "x".repeat(5 * MB);
    const echo = async () => valueOf(await app.call(addBook, { book: { title } })).title === title;
    assert.deepEqual(await Promise.all([echo(), echo()]), [true, true]);
    const refused = await app.call(addBook, { book: { title: title + title } });
    assert.match(refused.failure.message, /larger than max/);
    const upload = ReadableStream.from(Array(10).fill({ title: "x".repeat(200_000) }));
    assert.equal(valueOf(await app.call(importBooks, upload)).count, 10);
  });

  await t.step("a deadline of more than 8 digits of milliseconds", async () => {
    const days = async (timeout) => Math.round(await titleOf("title = context.time_remaining()", { timeout }) / 86_400);
    assert.equal(await days("3d"), 3);
    assert.ok(await days("30d") >= 30);
  });

  await t.step("an early answer to an upload", async () => {
    const refuse = () => app.call(importBooks, endless('context.abort(grpc.StatusCode.ABORTED, "Enough")'));
    await failsAlone(app, refuse, "ABORTED ABORTED", /Enough/);
    assert.equal(valueOf(await app.call(importBooks, endless('title = "early"'))).count, 1);
  });

  await t.step("a cancelled upload is reset, and not ended as if it were whole", async () => {
    let sent = Buffer.alloc(0);
    const relay = net.createServer((client) => {
      const onward = net.connect(server.port, "127.0.0.1").on("error", () => {});
      client.on("data", (bytes) => sent = Buffer.concat([sent, bytes])).on("error", () => {}).pipe(onward).pipe(client);
    });
    await once(relay.listen(0, "127.0.0.1"), "listening");
    using _closing = { [Symbol.dispose]: () => void relay.close() };
    await using app = await callerOf(`grpc://127.0.0.1:${relay.address().port}`);
    const leave = new AbortController();
    const unfinished = new ReadableStream({ start: (queue) => queue.enqueue({ title: "The first" }) });
    const calling = app.call(importBooks, unfinished, { signal: leave.signal });
    await until(() => sent.includes("The first"));
    leave.abort();
    assert.equal(outcome(await calling), "CANCELLED CANCELLED");
    // Frames of stream 1: RST_STREAM with CANCEL, and empty DATA with END_STREAM.
    await until(() => sent.includes("00000403000000000100000008", "hex"));
    assert.ok(!sent.includes("000000000100000001", "hex"));
  });

  await t.step("one slow method, and no health service", async () => {
    const slow = () => app.call(getBook, { id: "time.sleep(2.5)" }, { timeout: "2100ms" });
    assert.deepEqual(await tally(8, slow), { "DEADLINE_EXCEEDED DEADLINE_EXCEEDED": 8 });
    assert.deepEqual(await tally(24, () => run("time.sleep(0.02)")), { OK: 24 });
  });
});

for (const [name, start, test] of [["grpc-js", onGrpcJs, Deno.test], ["grpcio", onGrpcio, testWithGrpcio]]) {
  test(`${name} with few streams and frequent pings`, async () => {
    await using server = await start({
      "grpc.max_concurrent_streams": 1,
      "grpc.keepalive_time_ms": 100,
      "grpc.keepalive_permit_without_calls": 1,
      "grpc.http2.max_ping_strikes": 1,
    });
    await using app = await callerOf(server.url);
    const add = (id) => app.call(addBook, { book: { id } });
    assert.deepEqual(await tally(100, add, 50), { OK: 100 });
    for await (const item of app.call(watchBooks, { count: 100_000 })) {
      valueOf(item);
      assert.deepEqual(await tally(8, add), { OK: 8 });
      break;
    }
  });

  test(`${name} closes an idle connection while the caller is too busy to notice`, async () => {
    await using server = await start({ "grpc.max_connection_idle_ms": 150 });
    await using app = await callerOf(server.url);
    for (let round = 0; round < 3; round++) {
      valueOf(await app.call(addBook, { book: { id: String(round) } }));
      await sleep(20);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400);
    }
    assert.deepEqual(await runsOf(app), [3, 3]);
  });
}

testWithGrpcio("an address with the wrong scheme is named as that", async () => {
  await using folder = await tempDir();
  const tls = await certificate(`${folder.path}/server`, "IP:127.0.0.1");
  await using secure = await startGrpcio(Library, "", { tls });
  await using plain = await startGrpcio(Library, "");
  await using web = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, () => new Response("Hello"));
  await using old = await onHttp1();
  for (
    const [url, message] of [
      [`grpc://127.0.0.1:${secure.port}`, /expects TLS/],
      [`grpcs://127.0.0.1:${plain.port}`, /does not speak TLS/],
      [`https://127.0.0.1:${old.port}`, /does not speak TLS/],
      [`grpc://127.0.0.1:${old.port}`, /does not speak HTTP\/2/],
      [`grpc://127.0.0.1:${web.addr.port}`, /content type text\/plain/],
    ]
  ) {
    await using app = await callerOf(url);
    for (let count = 0; count < 7; count++) {
      assert.match((await app.call(addBook, {})).failure.message, message, url);
    }
  }
});

Deno.test("a command is not put on an HTTP/1.1 connection that its server may be about to close", async () => {
  const ports = [];
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async (request, { remoteAddr }) => {
      await request.bytes();
      ports.push(remoteAddr.port);
      return new Response(new Uint8Array(), { headers: { "content-type": "application/proto" } });
    },
  );
  await using app = await callerOf(`http://127.0.0.1:${server.addr.port}`);
  valueOf(await app.call(addBook, {}));
  await sleep(900);
  valueOf(await app.call(addBook, {}));
  assert.notEqual(ports[0], ports[1]);
});

async function onHttp1() {
  const server = http.createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { port: server.address().port, [Symbol.dispose]: () => void server.close() };
}
