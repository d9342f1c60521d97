// The Connect, gRPC and gRPC-Web specifications, case by case, with the direct paths on and off.
import { fail, ok } from "@tenon/core";
import grpc from "@grpc/grpc-js";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import http2 from "node:http2";
import { gunzipSync, gzipSync } from "node:zlib";
import { startApp } from "../support/apps.ts";
import { envelope, pathOf } from "../support/clients.ts";
import { Alpha, alpha } from "../support/probe.ts";
import { overHttp2, serveBothWays, unframe } from "./raw.ts";

const [READ, WRITE, WATCH, UPLOAD] = [Alpha.read, Alpha.write, Alpha.watch, Alpha.upload].map(pathOf);
const textOf = (text) => Buffer.from([10, text.length, ...Buffer.from(text)]);
const MESSAGE = textOf("A");
const FRAME = envelope(MESSAGE);
const [JSON_TYPE, GRPC] = [{ "content-type": "application/json" }, { "content-type": "application/grpc" }];
const FRAMED = [["native", "grpc"], ["web", "grpc-web"], ["web", "connect+proto"], ["native", "connect+proto"]];

Deno.test("RPC follows its specifications", async (t) => {
  let [started, busy] = [0, 0];
  const handle = (request) => {
    if (request.text === "busy" && busy-- > 0) return fail("UNAVAILABLE", "BUSY", "100% né\n, ok");
    if (request.text === "stall") return new Promise(() => {});
    return ok(request.text === "large" ? { text: "x".repeat(2000) } : request);
  };
  const upload = { handle: async (requests) => (started++, ok({ number: (await Array.fromAsync(requests)).length })) };
  await using servers = await serveBothWays({ modules: [alpha({ read: { handle }, upload })] });
  const step = (name, check) =>
    t.step(name, async () => {
      for (const server of servers) await check(server);
    });

  const encoded = (name) => ({ "grpc-encoding": name, "connect-content-encoding": name });
  const timeout = (grpc, connect) => ({ "grpc-timeout": grpc, "connect-timeout-ms": connect });
  const BROKEN = { grpc: "INTERNAL", connect: "INVALID_ARGUMENT" };
  const NOT_ONE = { all: "UNIMPLEMENTED", upload: "OK" };
  for (
    const [name, body, expected, headers] of [
      ["one message", FRAME, "OK"],
      ["an empty message", envelope([]), "OK"],
      ["no message", [], NOT_ONE],
      ["two messages", [...FRAME, ...FRAME], NOT_ONE],
      ["a cut in a prefix", FRAME.slice(0, 3), BROKEN],
      ["a cut after a prefix", FRAME.slice(0, 5), BROKEN],
      ["a cut in a message", FRAME.slice(0, 6), BROKEN],
      ["a message, and a cut after the next prefix", [...FRAME, ...FRAME.slice(0, 5)], BROKEN],
      ["Connect's flag for the end", envelope(MESSAGE, 2), BROKEN],
      ["gRPC-Web's flag for trailers", envelope(MESSAGE, 0x80), BROKEN],
      ["bytes that are not Protobuf", envelope([10, 9, 65]), BROKEN],
      ["a string that is not UTF-8", envelope([10, 1, 255]), BROKEN],
      ["bytes that are not gzip", envelope(MESSAGE, 1), BROKEN, encoded("gzip")],
      ["the compressed flag alone", envelope(MESSAGE, 1), "INTERNAL"],
      ["the compressed flag with identity", envelope(MESSAGE, 1), "INTERNAL", encoded("identity")],
      ["gzip", envelope(gzipSync(MESSAGE), 1), "OK", encoded("gzip")],
      ["gzip in capitals", envelope(gzipSync(MESSAGE), 1), "OK", encoded("GZIP")],
      ["gzip, declared and not used", FRAME, "OK", encoded("gzip")],
      ["gzip of no bytes", envelope([], 1), "OK", encoded("gzip")],
      ["an unknown encoding", FRAME, "UNIMPLEMENTED", encoded("zstd")],
      ["an encoding of the whole body", FRAME, "UNIMPLEMENTED", { "content-encoding": "gzip" }],
      ["a timeout of zero", FRAME, "DEADLINE_EXCEEDED", timeout("0S", "0")],
      ["the longest timeout", FRAME, "OK", timeout("99999999H", "9999999999")],
      ["a timeout with a digit too many", FRAME, "INVALID_ARGUMENT", timeout("100000000S", "10000000000")],
      ["binary metadata, padded and not", FRAME, "OK", { "a-bin": "QQ==", "b-bin": "QQ,QUI" }],
    ]
  ) {
    await step(`framed requests: ${name}`, async (server) => {
      for (const [port, type] of FRAMED) {
        const protocol = /grpc|connect/.exec(type)[0];
        for (const path of protocol === "grpc" ? [READ, WATCH, UPLOAD] : [WATCH, UPLOAD]) {
          const answer = await server[port](path, { "content-type": `application/${type}`, ...headers }, [body]);
          const code = (path === UPLOAD && expected.upload) || (expected[protocol] ?? expected.all ?? expected);
          assert.equal(unframe(answer).code, code, `${type} to ${path} on the ${port} port`);
        }
      }
    });
  }

  const gzip = { ...JSON_TYPE, "content-encoding": "gzip" };
  const PROTO = { "content-type": "application/proto" };
  const GET = { method: "GET" };
  const zipped = gzipSync(MESSAGE).toString("base64url");
  for (
    const [name, path, headers, body, status, says = {}] of [
      ["an empty binary body", READ, PROTO, [], 200, { "content-type": "application/proto" }],
      ["an empty compressed body", READ, { ...PROTO, "content-encoding": "gzip" }, [], 200],
      ["an empty JSON body", READ, JSON_TYPE, [], 400, { "content-type": "application/json" }],
      ["a protocol version", READ, { ...JSON_TYPE, "connect-protocol-version": "1" }, ["{}"], 200],
      ["Latin-1", READ, JSON_TYPE, [Buffer.from('{"text":"é"}', "latin1")], 400, { body: /not UTF-8/ }],
      ["a real U+FFFD", READ, JSON_TYPE, ['{"text":"\uFFFD"}'], 200, { body: /\uFFFD/ }],
      ["broken gzip", READ, gzip, ["{}"], 400, { body: /cannot be decompressed/ }],
      ["an unknown encoding", READ, { ...JSON_TYPE, "content-encoding": "br" }, ["{}"], 501, {
        "accept-encoding": "gzip,identity",
        body: /"unimplemented".*gzip/,
      }],
      ["GET, in any order", `${READ}?x=1&message={"text":"%C3%A9"}&connect=v1&encoding=json`, GET, [], 200, {
        body: /é/,
      }],
      ["GET, compressed", `${READ}?encoding=proto&base64=1&compression=gzip&message=${zipped}`, GET, [], 200],
      ["GET, padded", `${READ}?encoding=proto&base64=1&message=CgJBQQ%3D%3D`, GET, [], 200, { body: /AA/ }],
      ["GET, another base64 value", `${READ}?encoding=json&base64=yes&message={}`, GET, [], 200],
      ["GET, Latin-1", `${READ}?encoding=json&message={"text":"%E9"}`, GET, [], 400, { body: /not UTF-8/ }],
      ["GET, an unknown compression", `${READ}?encoding=json&compression=br&message={}`, GET, [], 501],
      ["GET, an unknown codec", `${READ}?encoding=xml&message=`, GET, [], 415, { body: /encoding=json/ }],
      ["GET of a command", `${WRITE}?encoding=json&message={}`, GET, [], 405, { allow: "POST", body: /POST/ }],
      ...["HEAD", "OPTIONS", "DELETE"].map((method) => [method, READ, { method }, [], 405, { allow: "POST, GET" }]),
      ["no content type", READ, {}, ["{}"], 415, { "accept-post": /^application\/json, .*grpc-web/, body: /json/ }],
      ["an unknown codec", READ, { "content-type": "application/grpc-web+xml" }, [FRAME], 415],
      ["gRPC-Web as text", READ, { "content-type": "application/grpc-web-text" }, ["AAAAAAA="], 415],
      ["a unary type for a stream", WATCH, JSON_TYPE, ["{}"], 415, { "accept-post": /^application\/connect\+json/ }],
      ["a stream's type for a unary call", READ, { "content-type": "application/connect+proto" }, [FRAME], 415],
      ["a path in another case", READ.toLowerCase(), JSON_TYPE, ["{}"], 404, { body: /"unimplemented"/ }],
      ...[["br, gzip", "gzip"], ["identity, gzip"], ["gzip;q=0"], ["br"]].map(([accept, used]) => [
        `Accept-Encoding: ${accept}`,
        READ,
        { ...JSON_TYPE, "accept-encoding": accept },
        ['{"text":"large"}'],
        200,
        { "content-encoding": used },
      ]),
      ["gzip and no Accept-Encoding", READ, gzip, [gzipSync('{"text":"large"}')], 200, { "content-encoding": "gzip" }],
    ]
  ) {
    await step(`HTTP: ${name}`, async (server) => {
      for (const port of ["web", "native"]) {
        const answer = await server[port](path, headers, body);
        assert.equal(answer.status, status, port);
        for (const [key, expected] of Object.entries(says)) {
          const actual = key === "body" ? String(answer.body) : answer.headers[key];
          (expected instanceof RegExp ? assert.match : assert.equal)(actual, expected);
        }
      }
    });
  }

  await step("gRPC's timeout has six units", async ({ native }) => {
    const outcome = async (value, text) =>
      unframe(await native(READ, { ...GRPC, "grpc-timeout": value }, [envelope(textOf(text))])).code;
    for (const value of ["1H", "1M", "60S"]) assert.equal(await outcome(value, "A"), "OK");
    for (const value of ["5m", "5000u", "5000000n"]) assert.equal(await outcome(value, "stall"), "DEADLINE_EXCEEDED");
  });

  await step("an upload does not start if its headers are refused", async ({ native }) => {
    const before = started;
    for (const headers of [encoded("zstd"), timeout("soon")]) await native(UPLOAD, { ...GRPC, ...headers }, [FRAME]);
    assert.equal(started, before);
  });

  await step("gRPC names its encodings to a client that compresses, and uses one that is accepted", async (server) => {
    for (const name of ["gzip", "zstd"]) {
      const { headers } = await server.native(READ, { ...GRPC, ...encoded(name) }, [FRAME]);
      assert.equal(headers["grpc-accept-encoding"], "gzip,identity");
    }
    const ask = async (accept) =>
      unframe(await server.native(READ, { ...GRPC, "grpc-accept-encoding": accept }, [envelope(textOf("large"))]));
    const [[plain], [small]] = [(await ask("deflate")).messages, (await ask("identity,gzip")).messages];
    assert.deepEqual([plain.compressed, small.compressed, gunzipSync(small.data)], [false, true, plain.data]);
  });

  await step("a gRPC failure is trailers alone, with an escaped message and unpadded details", async ({ native }) => {
    busy = 1;
    const { headers, trailers } = await native(READ, GRPC, [envelope(textOf("busy"))]);
    assert.deepEqual([headers["grpc-status"], headers["grpc-message"]], ["14", "100%25%20n%C3%A9%0A,%20ok"]);
    assert.match(headers["grpc-status-details-bin"], /^[A-Za-z\d+/]+$/);
    assert.equal(trailers, undefined);
  });

  await step("so a gRPC client's retry policy works", async (server) => {
    const retryPolicy = {
      maxAttempts: 3,
      initialBackoff: "0.001s",
      maxBackoff: "0.001s",
      backoffMultiplier: 1,
      retryableStatusCodes: ["UNAVAILABLE"],
    };
    const client = new grpc.Client(new URL(server.grpc).host, grpc.credentials.createInsecure(), {
      "grpc.enable_http_proxy": 0,
      "grpc.service_config": JSON.stringify({ methodConfig: [{ name: [{}], retryPolicy }] }),
    });
    busy = 2;
    const same = (bytes) => bytes;
    const error = await new Promise((resolve) => client.makeUnaryRequest(READ, same, same, textOf("busy"), resolve));
    client.close();
    assert.equal(error?.message, undefined);
  });

  await step("a watch of an unknown service stays open until its deadline", async ({ native }) => {
    const headers = { ...GRPC, "grpc-timeout": "30m" };
    const { messages, code } = unframe(await native("/grpc.health.v1.Health/Watch", headers, [FRAME]));
    assert.deepEqual([messages.map(({ data }) => [...data]), code], [[[8, 3]], "DEADLINE_EXCEEDED"]);
  });

  await step("none of it was logged as the server's fault", ({ logs }) => {
    assert.deepEqual(logs.filter(({ level, outcome }) => level === "error" || outcome === "INTERNAL"), []);
  });
});

Deno.test("stopping sends a GOAWAY that covers the calls in flight, and answers them", async () => {
  const [running, finish] = [Promise.withResolvers(), Promise.withResolvers()];
  const handle = () => (running.resolve(), finish.promise.then(() => ok({})));
  await using app = await startApp({ modules: [alpha({ write: { handle } })] });
  const session = http2.connect((await app.listen()).grpc);
  const [goAway, closed] = [once(session, "goaway"), once(session, "close")];
  const answer = overHttp2(session)(WRITE, GRPC, [FRAME]);
  await running.promise;
  const stopped = app.stop();
  finish.resolve();
  assert.equal(unframe(await answer).code, "OK");
  assert.deepEqual((await goAway).slice(0, 2), [http2.constants.NGHTTP2_NO_ERROR, 1]);
  await Promise.all([stopped, closed]);
});
