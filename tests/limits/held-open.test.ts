import { createClient } from "graphql-ws";
import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { until } from "../support/apps.ts";
import { nestedBinary, nestedJson } from "./oversized.ts";
import { frame, graphql, grpc, PEEK, post, READ, reasonOf, startServer, UPLOAD, WATCH } from "./wire.ts";

const STAY = 'subscription { watch(text: "stay") { text } }';

Deno.test("a server with low limits", async (t) => {
  await using server = await startServer({
    TENON_BODY_TIMEOUT: "300ms",
    TENON_TIMEOUT: "1s",
    TENON_MAX_IN_FLIGHT: "2",
    TENON_MAX_STREAMS: "2",
    TENON_GRAPHQL_MAX_SOCKET_OPERATIONS: "1",
    TENON_MAX_VALUES: "100",
    TENON_MAX_NESTING: "8",
  });

  /** Starts a request, adds a byte now and then, and gives the answer. */
  async function trickle(path, type, chunked, method = "POST") {
    const socket = net.connect(Number(new URL(server.http).port), "127.0.0.1").on("error", () => {});
    const length = chunked ? "transfer-encoding: chunked" : "content-length: 100000";
    socket.write(`${method} ${path} HTTP/1.1\r\nhost: localhost\r\ncontent-type: ${type}\r\n${length}\r\n\r\n`);
    const start = [0, 0, 0, 0x7f, 0x7f];
    const next = () => String.fromCharCode(start.shift() ?? 32);
    const timer = setInterval(() => socket.write(chunked ? `1\r\n${next()}\r\n` : next()), 40);
    let text = "";
    socket.on("data", (chunk) => text += chunk);
    try {
      await until(() => /within( |%20)300/.test(text), "a refusal");
    } finally {
      clearInterval(timer);
      socket.destroy();
    }
    return text;
  }

  for (const chunked of [false, true]) {
    for (
      const [name, path, type, status, method] of [
        ["GraphQL", "/graphql", "application/json", 408],
        ["GraphQL's QUERY", "/graphql", "application/json", 408, "QUERY"],
        ["Connect", READ, "application/json", 504],
        ["a Connect stream", WATCH, "application/connect+json", 200],
        ["gRPC-Web", READ, "application/grpc-web", 200],
      ]
    ) {
      await t.step(`refuses a slow sender over ${name}${chunked ? ", in chunks" : ""}`, async () => {
        const text = await trickle(path, type, chunked, method);
        assert.match(text, new RegExp(`^HTTP/1.1 ${status}`));
      });
    }
  }

  await t.step("hangs up on a slow sender over gRPC", async () => {
    const outcomes = await Promise.all([
      grpc(server, READ, () => {}),
      grpc(server, READ, (stream) => stream.write(frame([]))),
      grpc(server, READ, (stream) => stream.write(Uint8Array.of(0, 0))),
      grpc(server, WATCH, () => {}),
      grpc(server, UPLOAD, (stream) => stream.write(frame([]))),
    ]);
    assert.deepEqual(outcomes, [...Array(4).fill("BODY_TOO_SLOW"), "DEADLINE_EXCEEDED"]);
    assert.equal(await graphql(server, "{ __typename }"), "OK");
  });

  await t.step("counts a Connect timeout from the start of the request", async () => {
    const socket = net.connect(Number(new URL(server.http).port), "127.0.0.1");
    const headers = "host: localhost\r\ncontent-type: application/json\r\ncontent-length: 2\r\nconnect-timeout-ms: 20";
    socket.write(`POST ${READ} HTTP/1.1\r\n${headers}\r\nexpect: 100-continue\r\n\r\n`);
    await once(socket, "data");
    setTimeout(() => socket.write("{}"), 60);
    const [answer] = await once(socket, "data").finally(() => socket.destroy());
    assert.match(String(answer), /^HTTP\/1.1 504/);
  });

  await t.step("applies the limits of values and nesting to small requests too", async () => {
    const outcomes = [
      await reasonOf(post(server, PEEK, "application/json", nestedJson(9))),
      await reasonOf(post(server, PEEK, "application/proto", nestedBinary(9))),
      await reasonOf(post(server, PEEK, "application/json", JSON.stringify({ words: Array(100).fill("") }))),
    ];
    assert.deepEqual(outcomes, ["REQUEST_TOO_DEEP", "REQUEST_TOO_DEEP", "TOO_MANY_VALUES"]);
  });

  // Each gives the function that leaves, or nothing if it is refused.
  const overHttp = (path, type, body, headers) => async () => {
    const leaving = new AbortController();
    const response = await post(server, path, type, body, { ...headers, signal: leaving.signal });
    let text = "";
    for await (const chunk of response.body.values({ preventCancel: true })) {
      if (/stay|streams open/.test(text += new TextDecoder().decode(chunk))) break;
    }
    assert.match(text, /stay|has 2 streams open/);
    return text.includes("stay") ? () => leaving.abort() : leaving.abort();
  };
  const socketUrl = `${server.http.replace("http", "ws")}/graphql`;
  const openers = {
    "server-sent events": overHttp("/graphql", "application/json", JSON.stringify({ query: STAY }), {
      accept: "text/event-stream",
    }),
    "Connect streams": overHttp(WATCH, "application/connect+json", frame(new TextEncoder().encode('{"text":"stay"}'))),
    "gRPC health watches": () =>
      new Promise((resolve) =>
        grpc(server, "/grpc.health.v1.Health/Watch", (stream) => {
          stream.end(frame([])).once("data", () => resolve(() => stream.close(8)));
        }).then(() => resolve())
      ),
    "WebSockets": () =>
      new Promise((resolve) => {
        const socket = new WebSocket(socketUrl, "graphql-transport-ws");
        socket.onopen = () => socket.send('{"type":"connection_init"}');
        socket.onmessage = () => resolve(() => (socket.close(), once(socket, "close")));
        socket.onerror = () => resolve();
      }),
  };
  for (const [name, open] of Object.entries(openers)) {
    await t.step(`limits open ${name}, and frees the place of one that leaves`, async () => {
      const [first, second] = [await until(open), await until(open)];
      assert.equal(await open(), undefined);
      assert.equal(await graphql(server, "{ __typename }"), "OK");
      await first();
      await (await until(open))();
      await second();
    });
  }

  await t.step("frees the place of a stream that ends or is refused", async () => {
    const sse = async (query) =>
      (await post(server, "/graphql", "application/json", JSON.stringify({ query }), { accept: "text/event-stream" }))
        .text();
    await until(async () => /"text":"x"/.test(await sse('subscription { watch(text: "x") { text } }')));
    for (let round = 0; round < 3; round++) {
      assert.match(await sse("subscription ($n: Int!) { watch(number: $n) { text } }"), /INVALID_ARGUMENT/);
      assert.match(await sse('subscription { watch(text: "x") { text } }'), /"text":"x"/);
      assert.equal(await grpc(server, WATCH, (stream) => stream.end(frame([]))), "OK");
      assert.notEqual(await grpc(server, WATCH, (stream) => stream.end(frame([0xff]))), "TOO_MANY_STREAMS");
    }
  });

  await t.step("limits the operations of one WebSocket", async () => {
    const client = createClient({ url: socketUrl, retryAttempts: 0 });
    assert.deepEqual((await client.iterate({ query: STAY }).next()).value, { data: { watch: { text: "stay" } } });
    const errors = await client.iterate({ query: STAY }).next().catch((errors) => errors);
    await client.dispose();
    assert.equal(errors[0].extensions.reason, "TOO_MANY_OPERATIONS");
  });

  assert.doesNotMatch(server.process.stdout + server.process.stderr, /gateway failed/);
});
