import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import http2 from "node:http2";
import net from "node:net";
import { startApp, until } from "../support/apps.ts";
import { alpha } from "../support/probe.ts";
import { frame, graphql, grpc, post, READ, reasonOf, UPLOAD } from "./wire.ts";

const LARGE = 900_000;
/** A request with a text of 2 ** 19 bytes, in binary Protobuf. */
const binary = frame(Buffer.concat([Buffer.of(10, 0x80, 0x80, 0x20), Buffer.alloc(2 ** 19, "x")]));

async function serveWith(env) {
  const app = await startApp({ modules: [alpha({ upload: { timeout: "1m" } })] }, { env });
  return { ...app, ...await app.listen() };
}

/** Each sends most of a large request, and gives the function that leaves. */
function stallers(server) {
  const overHttp = (path, type, start) => () => {
    const socket = net.connect(Number(new URL(server.http).port), "127.0.0.1").on("error", () => {}).resume();
    socket.write(`POST ${path} HTTP/1.1\r\nhost: a\r\ncontent-type: ${type}\r\ncontent-length: ${LARGE + 99}\r\n\r\n`);
    socket.write(start);
    return () => socket.destroy();
  };
  const cutFrame = frame(Buffer.alloc(LARGE + 9)).subarray(0, LARGE);
  const overGrpc = (path) => () => {
    const session = http2.connect(server.grpc).on("error", () => {});
    session.request({ ":method": "POST", ":path": path, "content-type": "application/grpc" })
      .on("error", () => {}).resume().write(cutFrame);
    return () => session.destroy();
  };
  return {
    "GraphQL": overHttp("/graphql", "application/json", Buffer.alloc(LARGE, " ")),
    "Connect": overHttp(READ, "application/json; charset=utf-8", Buffer.alloc(LARGE, " ")),
    "gRPC-Web": overHttp(READ, "application/grpc-web", cutFrame),
    "gRPC": overGrpc(READ),
    "a gRPC upload": overGrpc(UPLOAD),
  };
}

const ROOM = { TENON_MAX_BODY_BYTES: "1000000", TENON_MAX_ARRIVING_BYTES: "1000000" };
const sendLarge = (server) => grpc(server, READ, (stream) => stream.end(binary));
// The reason has no underscore, so the client gives the status.
const isRefused = async (server) => await sendLarge(server) === "status 14";

/** Stalls until the room is taken. A large request that overlaps with the start of it may push it out instead. */
async function fill(server, stall) {
  let leave;
  await until(async () => {
    leave?.();
    leave = stall();
    await new Promise((resolve) => setTimeout(resolve, 100));
    return await isRefused(server);
  }, "a refusal");
  return leave;
}

Deno.test("bodies that are still arriving share a limit", async (t) => {
  await using server = await serveWith(ROOM);
  for (const [name, stall] of Object.entries(stallers(server))) {
    await t.step(`one over ${name} keeps out large requests only, until it leaves`, async () => {
      const leave = await fill(server, stall);
      try {
        const text = JSON.stringify({ text: "x".repeat(300_000) });
        assert.equal(await reasonOf(post(server, READ, "application/json", text)), "OVERLOADED");
        assert.equal(await graphql(server, `{ __typename } # ${"x".repeat(60_000)}`), "OK");
      } finally {
        leave();
      }
      await until(async () => await sendLarge(server) === "OK");
    });
  }

  await t.step("a message of an upload gives up its room when it is whole", async () => {
    assert.equal(await grpc(server, UPLOAD, (stream) => stream.end(Buffer.concat(Array(5).fill(binary)))), "OK");
  });
});

Deno.test("a body that is too slow gives up its room, though its sender stays", async () => {
  await using server = await serveWith({ ...ROOM, TENON_BODY_TIMEOUT: "700ms" });
  for (const name of ["GraphQL", "gRPC-Web"]) {
    const leave = await fill(server, stallers(server)[name]);
    await until(async () => await sendLarge(server) === "OK", "room", 10_000).finally(leave);
  }
});

Deno.test("TENON_MAX_HEADER_BYTES gives a clear refusal on every protocol", async () => {
  await using server = await serveWith({ TENON_MAX_HEADER_BYTES: "2048" });
  for (const [length, expected] of [[2048, "HEADERS_TOO_LARGE"], [1500, "OK"]]) {
    const headers = { "x-padding": "x".repeat(length) };
    const query = JSON.stringify({ query: "{ __typename }" });
    const responses = [
      await post(server, "/graphql", "application/json", query, headers),
      await post(server, `/graphql?padding=${headers["x-padding"]}`, "application/json", query),
      await post(server, READ, "application/json", "{}", headers),
    ];
    assert.deepEqual(responses.map(({ status }) => status), Array(3).fill(expected === "OK" ? 200 : 431));
    const native = await grpc(server, READ, (stream) => stream.end(frame([])), headers);
    assert.deepEqual([...await Promise.all(responses.map(reasonOf)), native], Array(4).fill(expected));
  }
});
