// Tenon as a client, against a server that answers each call as its name says.
import { anyone, upstream } from "@tenon/core";
import assert from "node:assert/strict";
import { once } from "node:events";
import http2 from "node:http2";
import { AlphaService } from "../gen/probe/v1/probe_pb.ts";
import { startApp } from "../support/apps.ts";
import { envelope } from "../support/clients.ts";
import { Alpha } from "../support/probe.ts";

const GRPC = { ":status": 200, "content-type": "application/grpc" };
const EMPTY = envelope([]);
const { NGHTTP2_CANCEL, NGHTTP2_INTERNAL_ERROR, NGHTTP2_NO_ERROR, NGHTTP2_REFUSED_STREAM } = http2.constants;

const callerOf = (url) =>
  startApp({ modules: [upstream(AlphaService, { name: "alpha", url, defaults: { access: anyone } })] });
const outcome = ({ failure }) => failure ? `${failure.code} ${failure.reason}` : "OK";
const [REFUSED, INTERRUPTED] = ["UNAVAILABLE REMOTE_REFUSED", "UNAVAILABLE CALL_INTERRUPTED"];

/** Serves gRPC. Each call gets the next of `answers`, and then the last again. */
async function grpcServer(...answers) {
  const sessions = [];
  const server = http2.createServer().on("session", (session) => sessions.push(session.on("error", () => {})));
  const mock = { calls: 0 };
  server.on("stream", (stream) => {
    const answer = answers[Math.min(mock.calls++, answers.length - 1)];
    stream.on("error", () => {}).on("end", () => answer(stream)).resume();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  mock.url = `grpc://127.0.0.1:${server.address().port}`;
  mock[Symbol.dispose] = () => (sessions.forEach((session) => session.destroy()), server.close());
  return mock;
}

const reply = (body, trailers = { "grpc-status": "0" }) => (stream) => {
  stream.respond(GRPC, { waitForTrailers: true });
  stream.once("wantTrailers", () => stream.sendTrailers(trailers)).end(new Uint8Array(body));
};
const reset = (code) => (stream) => stream.close(code);

Deno.test("an HTTP status in place of an answer counts against an address only if it is at fault", async () => {
  for (
    const [status, expected] of [
      [400, "INTERNAL REMOTE_REFUSED"],
      [401, "UNAUTHENTICATED REMOTE_REFUSED"],
      [403, "PERMISSION_DENIED REMOTE_REFUSED"],
      [404, "UNIMPLEMENTED REMOTE_REFUSED"],
      [413, "UNKNOWN REMOTE_REFUSED"],
      [429, REFUSED],
      [503, REFUSED],
    ]
  ) {
    using overGrpc = await grpcServer((stream) => stream.respond({ ":status": status }, { endStream: true }));
    const overConnect = { calls: 0 };
    await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
      await request.bytes();
      overConnect.calls++;
      return new Response("No", { status });
    });
    overConnect.url = `http://127.0.0.1:${server.addr.port}`;
    for (const mock of [overGrpc, overConnect]) {
      await using app = await callerOf(mock.url);
      for (let call = 0; call < 8; call++) assert.equal(outcome(await app.call(Alpha.write, {})), expected, mock.url);
      // Five failures and a failed health check open a circuit.
      assert.equal(mock.calls, status === 503 ? 6 : 8);
    }
  }
});

Deno.test("an odd gRPC answer", async (t) => {
  const goAway = (stream) => {
    const { session } = stream;
    if (stream.id === 1) return reply(EMPTY)(stream);
    session.goaway(NGHTTP2_NO_ERROR, 1);
  };
  const failing = (text) => ({ "grpc-status": "5", "grpc-message": text });
  const trailersOnly = (text) => (stream) => stream.respond({ ...GRPC, ...failing(text) }, { endStream: true });
  const detailed = (text) => ({ "grpc-status": "5", "grpc-status-details-bin": text });
  const proxied = (stream) => stream.respond({ ":status": 502, ...failing("Gone") }, { endStream: true });
  const calm = ({ session }) => session.goaway(11, 1, new TextEncoder().encode("too_many_pings"));
  const CALM =
    '"alpha" closed the connection before the call had ended (GOAWAY with ENHANCE_YOUR_CALM, too_many_pings)';
  const MISCOUNTED = "UNIMPLEMENTED MALFORMED_RESPONSE";
  for (
    const [name, method, answers, expected, calls, message] of [
      ["no message", Alpha.read, [reply([])], MISCOUNTED, 1],
      ["two messages", Alpha.read, [reply([...EMPTY, ...EMPTY])], MISCOUNTED, 1],
      ["no message for an upload", Alpha.upload, [reply([])], MISCOUNTED, 1],
      ["two messages for an upload", Alpha.upload, [reply([...EMPTY, ...EMPTY])], MISCOUNTED, 1],
      ["bytes that are not Protobuf", Alpha.read, [reply(envelope([10, 9, 65]))], "INTERNAL MALFORMED_RESPONSE", 1],
      ["no status", Alpha.write, [reply(EMPTY, { other: "" })], "UNAVAILABLE MALFORMED_RESPONSE", 1],
      ["an escaped message", Alpha.read, [trailersOnly("n%C3%A9 100%25")], "NOT_FOUND NOT_FOUND", 1, "né 100%"],
      ["a message with a bare %", Alpha.read, [trailersOnly("100% gone")], "NOT_FOUND NOT_FOUND", 1, "100% gone"],
      ["the same after headers", Alpha.read, [reply([], failing("%E9"))], "NOT_FOUND NOT_FOUND", 1, "%E9"],
      ["an unknown status", Alpha.read, [reply([], { "grpc-status": "99" })], "UNKNOWN UNKNOWN", 1],
      ["padded details", Alpha.read, [reply([], detailed("CAUSBE5vcGU="))], "NOT_FOUND NOT_FOUND", 1, "Nope"],
      ["unpadded details", Alpha.read, [reply([], detailed("CAUSBE5vcGU"))], "NOT_FOUND NOT_FOUND", 1, "Nope"],
      ["a proxy's gRPC status", Alpha.read, [proxied], "NOT_FOUND NOT_FOUND", 1, "Gone"],
      ["a reset for excess", Alpha.read, [reset(11)], "RESOURCE_EXHAUSTED CALL_INTERRUPTED", 1],
      ["too many pings", Alpha.write, [calm], INTERRUPTED, 1, CALM],
      ["a refused upload", Alpha.upload, [reset(NGHTTP2_REFUSED_STREAM), reply(EMPTY)], "OK", 2],
      ["a reset upload", Alpha.upload, [reset(NGHTTP2_INTERNAL_ERROR), reply(EMPTY)], INTERRUPTED, 1],
      ["a reset of a query", Alpha.read, [reset(NGHTTP2_INTERNAL_ERROR), reply(EMPTY)], "OK", 2],
      ["a reset of a command", Alpha.write, [reset(NGHTTP2_INTERNAL_ERROR), reply(EMPTY)], INTERRUPTED, 1],
      ["a cancelled command", Alpha.write, [reset(NGHTTP2_CANCEL), reply(EMPTY)], INTERRUPTED, 1],
      ["a refused command", Alpha.write, [reset(NGHTTP2_REFUSED_STREAM), reply(EMPTY)], "OK", 2],
      ["a command that is always refused", Alpha.write, [reset(NGHTTP2_REFUSED_STREAM)], REFUSED, 11],
      [
        "a command that is refused and then lost",
        Alpha.write,
        [reset(NGHTTP2_REFUSED_STREAM), reset(NGHTTP2_INTERNAL_ERROR), reply(EMPTY)],
        INTERRUPTED,
        2,
      ],
    ]
  ) {
    await t.step(name, async () => {
      using server = await grpcServer(...answers);
      await using app = await callerOf(server.url);
      const result = await app.call(method, method === Alpha.upload ? ReadableStream.from([{}]) : {});
      assert.deepEqual([outcome(result), server.calls], [expected, calls]);
      if (message) assert.equal(result.failure.message, message);
    });
  }

  await t.step("failures of one method leave the circuit closed while the server passes a health check", async () => {
    const badGateway = (stream) => stream.respond({ ":status": 502 }, { endStream: true });
    const resets = [0, 1, 2, 3, 8, 12, 13, 99].map((code) => [reset(code), INTERRUPTED]);
    for (const [answer, expected] of [[badGateway, REFUSED], ...resets]) {
      using server = await grpcServer(...Array(5).fill(answer), reply([], { "grpc-status": "12" }), reply(EMPTY));
      await using app = await callerOf(server.url);
      for (let call = 0; call < 5; call++) assert.equal(outcome(await app.call(Alpha.write, {})), expected);
      assert.equal(outcome(await app.call(Alpha.write, {})), "OK");
    }
  });

  await t.step("a command that GOAWAY leaves out is sent on a new connection", async () => {
    using server = await grpcServer(goAway);
    await using app = await callerOf(server.url);
    for (let call = 0; call < 2; call++) assert.equal(outcome(await app.call(Alpha.write, {})), "OK");
    assert.equal(server.calls, 3);
  });
});
