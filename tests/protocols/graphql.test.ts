// GraphQL over HTTP, over server-sent events and over a WebSocket, beyond what the graphql-http audit tries.
import { ok } from "@tenon/core";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { gzipSync } from "node:zlib";
import { until } from "../support/apps.ts";
import { alpha } from "../support/probe.ts";
import { serveBothWays } from "./raw.ts";

const [MODERN, LEGACY, EVENTS] = ["application/graphql-response+json", "application/json", "text/event-stream"];
const READ = { query: "query ($text: String) { read(text: $text) { text } }" };
const WRITE = { query: "mutation { write(input: {}) { text } }" };
const WATCH = { query: "subscription ($text: String) { watch(text: $text) { text } }" };
const WAIT = { ...WATCH, variables: { text: "wait" } };
const latin1 = Buffer.from(JSON.stringify({ ...READ, variables: { text: "é" } }), "latin1");

Deno.test("GraphQL follows its specifications", async (t) => {
  let [written, open] = [0, 0];
  async function* watch(request, { signal }) {
    open++;
    try {
      yield ok(request);
      if (request.text === "wait" && !signal.aborted) await once(signal, "abort");
    } finally {
      open--;
    }
  }
  const slow = Promise.withResolvers();
  const read = { handle: (request) => request.text === "slow" ? slow.promise.then(() => ok({})) : ok(request) };
  const module = alpha({ read, write: { handle: () => (written++, ok({})) }, watch: { handle: watch } });
  await using servers = await serveBothWays({ modules: [module] }, {
    TENON_MAX_STREAMS: "5",
    TENON_GRAPHQL_MAX_SOCKET_OPERATIONS: "3",
    TENON_BODY_TIMEOUT: "500ms",
  });
  const step = (name, check) =>
    t.step(name, async () => {
      for (const server of servers) await check(server);
    });
  /** A text is the query string of a GET. */
  const send = ({ web }, request, headers) =>
    typeof request === "string" ? web(`/graphql?${request}`, { method: "GET", accept: MODERN, ...headers }) : web(
      "/graphql",
      { "content-type": LEGACY, accept: MODERN, ...headers },
      [request instanceof Uint8Array ? request : JSON.stringify(request)],
    );

  for (
    const [name, request, headers, status, type, says = /"data"/, has = {}] of [
      ...[
        [undefined, LEGACY],
        ["*/*", LEGACY],
        ["application/*", LEGACY],
        [`${MODERN}, ${LEGACY}`, MODERN],
        [`${LEGACY}, ${MODERN}`, LEGACY],
        [`${LEGACY};q=0.9, ${MODERN}`, MODERN],
        [`${MODERN}; Q=0.1, */*; q=0.5`, LEGACY],
        [`${LEGACY};q=0, */*`, MODERN],
        [`${LEGACY}; charset="UTF-8"`, LEGACY],
        [`${EVENTS}, ${LEGACY}`, LEGACY],
        [`${EVENTS}, ${LEGACY};q=0.5`, EVENTS],
        ["text/html, image/gif, *; q=.2, */*; q=.2", LEGACY],
      ].map(([accept, type]) => [`Accept: ${accept}`, READ, { accept }, 200, type]),
      ...["text/plain", `${LEGACY};q=0`, `${LEGACY};charset=latin1`].map((accept) => [
        `Accept: ${accept}`,
        WRITE,
        { accept },
        406,
        LEGACY,
        /ACCEPT_UNSUPPORTED/,
      ]),
      ["an unknown property", { ...READ, id: "1" }, {}, 200, MODERN],
      ["an empty batch", [], {}, 400, MODERN, /MALFORMED_REQUEST/],
      ["gzip", gzipSync(JSON.stringify(READ)), { "content-encoding": "gzip" }, 415, MODERN, /cannot be compressed/, {
        "accept-encoding": "identity",
      }],
      ["identity", READ, { "content-encoding": "identity" }, 200, MODERN],
      ...["POST", "QUERY"].map((method) => [
        `a form by ${method}`,
        Buffer.from("query={__typename}"),
        { method, "content-type": "application/x-www-form-urlencoded" },
        415,
        MODERN,
        /CONTENT_TYPE_UNSUPPORTED/,
        { "accept-post": "application/json, application/graphql" },
      ]),
      ["Latin-1", latin1, {}, 400, MODERN, /not UTF-8/],
      ["a real U+FFFD", { ...READ, variables: { text: "\uFFFD" } }, {}, 200, MODERN, /\uFFFD/],
      ["a bad token", READ, { authorization: "Bearer x" }, 401, MODERN, /UNAUTHENTICATED/],
      ["GET with empty parameters", "query={__typename}&variables=&extensions=&operationName=", {}, 200, MODERN],
      ["GET with variables that are not JSON", "query={__typename}&variables={", {}, 400, MODERN, /must be JSON/],
      ["GET with extensions that are not JSON", "query={__typename}&extensions=x", {}, 400, MODERN, /must be JSON/],
      ["GET with Latin-1", 'query={read(text:"%E9"){text}}', {}, 400, MODERN, /not UTF-8/],
      ["GET that ends like a probe", "query={__typename}&from=/health", {}, 200, MODERN],
      ["a mutation by GET", `query=${encodeURIComponent(WRITE.query)}`, {}, 405, MODERN, /POST/, { allow: "POST" }],
      ["a mutation by QUERY", WRITE, { method: "QUERY" }, 405, MODERN, /POST/, { allow: "POST" }],
      ...["PUT", "TRACE"].map((
        method,
      ) => [method, "", { method }, 405, MODERN, /errors/, { allow: "GET, POST, QUERY" }]),
      ...Object.entries({
        "a syntax error": { query: "{" },
        "an unknown field": { query: "subscription { nothing }" },
        "an unknown operation": { ...WATCH, operationName: "Other" },
        "a wrong variable": { ...WATCH, variables: { text: 1 } },
        "too many aliases": { query: `{ ${Array.from({ length: 101 }, (_, n) => `a${n}: read { text }`).join(" ")} }` },
      }).flatMap(([name, request]) => [
        [name, request, {}, 400, MODERN, /^\{"errors":\[.*\]\}$/],
        [`${name}, as events`, request, { accept: EVENTS }, 200, EVENTS, /next\ndata: \{"errors".*\n\nevent: complete/],
      ]),
      [
        "a subscription",
        WATCH,
        { accept: EVENTS },
        200,
        EVENTS,
        /next\ndata: \{"data".*\n\nevent: complete\ndata:\n\n$/,
      ],
      ["a subscription that prefers JSON", WATCH, { accept: `${MODERN}, ${EVENTS};q=0.1` }, 200, EVENTS],
    ]
  ) {
    await step(name, async (server) => {
      // The direct path takes a request only after it has seen one like it.
      for (let time = 0; time < 2; time++) {
        const answer = await send(server, request, headers);
        assert.deepEqual([answer.status, answer.headers["content-type"]?.split(";")[0]], [status, type]);
        assert.match(String(answer.body), says);
        for (const [key, value] of Object.entries(has)) assert.equal(answer.headers[key], value);
      }
    });
  }

  await t.step("no mutation ran", () => assert.equal(written, 0));

  await step("a subscription that cannot be answered does not keep its place", async (server) => {
    for (let time = 0; time < 6; time++) {
      const { status, body } = await send(server, WAIT);
      assert.equal(status, 406);
      assert.match(String(body), /text\/event-stream/);
    }
    await until(() => open === 0);
  });

  const INIT = { type: "connection_init" };
  const subscribe = (id, payload = WAIT) => ({ type: "subscribe", id, payload });
  /** `say` sends messages, and `hear` waits for one of a type. */
  const connect = async ({ http }) => {
    const socket = new WebSocket(`${http.replace("http", "ws")}/graphql`, ["other", "graphql-transport-ws"]);
    const heard = [];
    socket.onmessage = ({ data }) => heard.push(JSON.parse(data));
    const closed = once(socket, "close").then(([{ code, reason }]) => `${code} ${reason}`);
    await once(socket, "open");
    const say = (...messages) => messages.forEach((it) => socket.send(it.type ? JSON.stringify(it) : it));
    const hear = (type, id) => until(() => heard.find((it) => it.type === type && it.id === id), type, 5000);
    return { socket, closed, say, hear, heard };
  };
  const acknowledged = async (server) => {
    const client = await connect(server);
    client.say(INIT);
    await client.hear("connection_ack");
    return client;
  };
  const [server] = servers;
  const id = crypto.randomUUID();
  for (
    const [name, start, messages, expected] of [
      ["no connection_init", connect, [], /^4408/],
      ["a bad token", connect, [{ ...INIT, payload: { authorization: "Bearer x" } }], /^4403/],
      ["an operation before connection_init", connect, [subscribe("1")], /^4401/],
      ["a second connection_init", acknowledged, [INIT], /^4429/],
      ["text that is not JSON", acknowledged, ["{"], /^4400/],
      ["bytes", acknowledged, [new Uint8Array(1)], /^4400/],
      ["an unknown type", acknowledged, [{ type: "start" }], /^4400/],
      ["a type that only servers send", acknowledged, [{ type: "connection_ack" }], /^4400/],
      ["an operation without a query", acknowledged, [subscribe("1", {})], /^4400/],
      [
        "an id in use",
        acknowledged,
        [subscribe(id), subscribe(id)],
        RegExp(`^4409 Subscriber for ${id} already exists$`),
      ],
      ["a long id in use", acknowledged, [subscribe("é".repeat(99)), subscribe("é".repeat(99))], /^4409 .*é$/],
    ]
  ) {
    await t.step(`a WebSocket closes on ${name}`, async () => {
      const { say, closed } = await start(server);
      say(...messages);
      assert.match(await closed, expected);
    });
  }

  await t.step("a WebSocket answers a ping, and ignores the end of an unknown operation", async () => {
    const { say, hear, socket, closed } = await acknowledged(server);
    say({ type: "complete", id: "none" }, { type: "pong" }, { type: "ping", payload: { n: 1 } });
    assert.deepEqual((await hear("pong")).payload, { n: 1 });
    socket.close();
    await closed;
  });

  await t.step("an operation that its client has ended does not keep its place on a WebSocket", async () => {
    const { say, hear, socket, closed } = await acknowledged(server);
    // Hashing takes long enough for the end to arrive before the refusal is sent.
    const refused = { query: " ".repeat(200_000), extensions: { persistedQuery: { sha256Hash: "0" } } };
    for (let n = 0; n < 12; n++) {
      say(subscribe(`ended ${n}`, refused), { type: "complete", id: `ended ${n}` }, subscribe(`${n}`, READ));
      await hear("complete", `${n}`);
    }
    socket.close();
    await closed;
  });

  await t.step("a subscription ends with its WebSocket, though an ended operation had the same id", async () => {
    const { say, hear, socket, closed } = await acknowledged(server);
    say(subscribe("1", { ...READ, variables: { text: "slow" } }), { type: "complete", id: "1" }, subscribe("1"));
    await until(() => open === 1);
    slow.resolve();
    say({ type: "ping" });
    await hear("pong");
    socket.close();
    await closed;
    await until(() => open === 0, "the subscription to end", 5000);
  });

  await step("none of it was logged as the server's fault", ({ logs }) => {
    assert.deepEqual(logs.filter(({ level }) => level === "error"), []);
  });
});
