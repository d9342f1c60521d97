// An application that does with its headers what each request says, in every placement, and clients that report them.
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { createAsyncIterable } from "@connectrpc/connect/protocol";
import * as connect from "@connectrpc/connect-node";
import grpc from "@grpc/grpc-js";
import { anyone, defineModule, fail, ok, stream } from "@tenon/core";
import { edgeGateway } from "@tenon/core/edge";
import { createClient } from "graphql-ws";
import { Buffer } from "node:buffer";
import http from "node:http";
import { RequestSchema, ResponseSchema } from "../../gen/probe/v1/probe_pb.ts";
import { listening, secret } from "../../split/topologies.ts";
import { codeName, failureOf, pathOf } from "../../support/clients.ts";
import { subscribeOverSse } from "../../support/event-stream.ts";
import { Alpha, alpha, Beta, beta } from "../../support/probe.ts";
import { serviceOf } from "../services.ts";

export const Chat = serviceOf("chat.v1.ChatService", {
  Chat: { input: RequestSchema, output: ResponseSchema, clientStreaming: true, serverStreaming: true },
}).method.chat;

const ACTIONS = {
  get: ({ headers }, name) => headers.get(name),
  all: ({ headers }) => Object.fromEntries(headers),
  cookie: ({ cookies }, name) => cookies.get(name) ?? null,
  left: ({ deadline }) => deadline ? deadline - Date.now() : null,
  caller: ({ caller, tenant }) => `${caller?.id} of ${tenant}`,
  set: ({ responseHeaders }, ...entry) => responseHeaders.set(...entry),
  append: ({ responseHeaders }, ...entry) => responseHeaders.append(...entry),
  trailer: ({ responseTrailers }, ...entry) => responseTrailers.set(...entry),
  setCookie: ({ cookies }, ...args) => cookies.set(...args),
  deleteCookie: ({ cookies }, ...args) => cookies.delete(...args),
  look: async ({ call }, script, options) =>
    JSON.parse((await call(Beta.look, { text: JSON.stringify(script) }, options)).value.text),
};

/** A request's text is a list of actions. Each `item` gives what those since the last one have found. */
async function* obey({ text }, context) {
  let found = [];
  for (const [action, ...args] of JSON.parse(text)) {
    if (action === "throw") throw new Error("As asked");
    if (action === "fail") return yield fail("ABORTED", "AS_ASKED", "As asked");
    if (action === "item") yield ok({ text: JSON.stringify(found.splice(0)) });
    else found = found.concat([await ACTIONS[action](context, ...args)].filter((value) => value !== undefined));
  }
}

const firstOf = async (requests) => (await Array.fromAsync(requests))[0];
const once = (request, context) => firstOf(obey(request, context));

export const modules = [
  alpha({
    dependsOn: ["beta"],
    write: { handle: once },
    read: { handle: once },
    watch: { handle: obey },
    upload: { handle: async (requests, context) => once(await firstOf(requests), context) },
  }),
  beta({ look: { handle: once } }),
  defineModule({
    name: "chat",
    handlers: [stream(Chat, {
      access: anyone,
      async *handle(requests, context) {
        yield* obey(await firstOf(requests), context);
      },
    })],
  }),
];

/** What a gateway needs to find every module at `url`. */
export const allAt = (url) => ({
  TENON_MODULES: "none",
  ...Object.fromEntries(modules.map(({ name }) => [`TENON_REMOTE_${name.toUpperCase()}`, url])),
});

/** The application in each placement, by name. Each has `http`, `logs`, `clients`, and but for the edge `grpc`. */
export async function startPlacements(env) {
  await using cleanup = new AsyncDisposableStack();
  env = { JWT_SECRET: secret(), TENON_SERVICE_SECRET: secret(), ...env };
  const start = async (own) => cleanup.use(await listening({ modules }, { env: { ...env, ...own } }));
  const local = await start({});
  const behindGrpc = await start(allAt(local.urls.grpc));
  const worker = edgeGateway({ modules });
  const { TENON_SERVICE_SECRET: _, ...open } = env;
  const edge = cleanup.use(Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    (request) => worker.fetch(request, { ...open, ...allAt(local.http), TENON_LOG_LEVEL: "silent" }),
  ));
  const all = {
    "local": local,
    "behind Connect": await start(allAt(local.http)),
    "behind gRPC": behindGrpc,
    "two hops": await start(allAt(behindGrpc.http)),
    "the edge, without a secret": { http: `http://127.0.0.1:${edge.addr.port}` },
  };
  for (const place of Object.values(all)) place.clients = clientsOf(place, cleanup);
  const owned = cleanup.move();
  return { local, all: Object.entries(all), [Symbol.asyncDispose]: () => owned.disposeAsync() };
}

/**
 * A client is `(method, script, { headers, timeoutMs })`, and `takes` the methods that it can call. It gives `code`,
 * `reason`, the `items` found, `headers` and `trailers`. Where it cannot tell the two apart, both hold all.
 */
export function clientsOf(place, cleanup) {
  const agent = cleanup.adopt(new http.Agent({ keepAlive: false }), (agent) => agent.destroy());
  const web = { baseUrl: place.http, httpVersion: "1.1", nodeOptions: { agent } };
  const oneWay = [Alpha.write, Alpha.read, Alpha.watch, Alpha.upload];
  const inGraphql = [Alpha.write, Alpha.read, Alpha.watch];
  const clients = {
    "GraphQL": [overGraphql(place.http), inGraphql],
    "Connect JSON": [overRpc(connect.createConnectTransport({ ...web, useBinaryFormat: false })), oneWay],
    "Connect binary": [overRpc(connect.createConnectTransport({ ...web, useBinaryFormat: true })), oneWay],
    "Connect GET": [overRpc(connect.createConnectTransport({ ...web, useHttpGet: true })), [Alpha.read]],
    "gRPC-Web": [overRpc(connect.createGrpcWebTransport(web)), oneWay],
  };
  if (place.grpc) {
    const sessionManager = cleanup.adopt(new connect.Http2SessionManager(place.grpc), (manager) => manager.abort());
    const native = { baseUrl: place.grpc, httpVersion: "2", sessionManager };
    const options = { "grpc.enable_http_proxy": 0 };
    const grpcJs = new grpc.Client(new URL(place.grpc).host, grpc.credentials.createInsecure(), options);
    cleanup.defer(() => grpcJs.close());
    Object.assign(clients, {
      "gRPC": [overRpc(connect.createGrpcTransport(native)), [...oneWay, Chat]],
      "Connect on the gRPC port": [overRpc(connect.createConnectTransport(native)), [...oneWay, Chat]],
      "grpc-js": [overGrpcJs(grpcJs), [...oneWay, Chat]],
    });
  }
  return Object.fromEntries(
    Object.entries(clients).map(([name, [send, takes]]) => [
      name,
      Object.assign((method, script, options = {}) => send(method, JSON.stringify(script), options), { takes }),
    ]),
  );
}

function overRpc(transport) {
  return async (method, text, { headers, timeoutMs }) => {
    const items = [];
    let response;
    try {
      const unary = method.methodKind === "unary";
      const input = unary ? { text } : createAsyncIterable([{ text }]);
      response = await transport[unary ? "unary" : "stream"](method, undefined, timeoutMs, headers, input);
      for await (const message of unary ? [response.message] : response.message) items.push(JSON.parse(message.text));
      return { code: "OK", items, headers: response.header, trailers: response.trailer };
    } catch (error) {
      const { code, reason, message, headers } = failureOf(error);
      return { code, reason, message, items, headers: items.length > 0 ? response.header : headers, trailers: headers };
    }
  };
}

function overGrpcJs(client) {
  const toHeaders = (metadata) =>
    new Headers(
      Object.entries(metadata.toHttp2Headers()).flatMap(([name, values]) =>
        [values].flat().map((value) => [name, value])
      ),
    );
  return (method, text, { headers = {}, timeoutMs }) =>
    new Promise((resolve) => {
      const items = [];
      let first;
      // On the wire, every call is a two-way stream.
      client.makeBidiStreamRequest(
        pathOf(method),
        (request) => Buffer.from(toBinary(RequestSchema, create(RequestSchema, request))),
        (bytes) => fromBinary(ResponseSchema, bytes),
        grpc.Metadata.fromHttp2Headers(headers),
        { deadline: timeoutMs && Date.now() + timeoutMs },
      ).on("metadata", (metadata) => first = toHeaders(metadata)).on("error", () => {})
        .on("data", ({ text }) => items.push(JSON.parse(text)))
        .on("status", ({ code, details: message, metadata }) => {
          const trailers = toHeaders(metadata);
          setTimeout(() => resolve({ code: codeName(code), message, items, headers: first ?? trailers, trailers }));
        }).end({ text });
    });
}

export function queryOf(method, text) {
  const value = JSON.stringify(text);
  if (method === Alpha.write) return `mutation { write(input: { text: ${value} }) { text } }`;
  return method === Alpha.read
    ? `{ read(text: ${value}) { text } }`
    : `subscription { watch(text: ${value}) { text } }`;
}

function outcomeOf(results, headers) {
  const { code = "OK", reason } = results.at(-1)?.errors?.[0].extensions ?? {};
  const items = results.flatMap(({ data }) => Object.values(data ?? {})).filter(Boolean);
  const [first, last] = [0, -1].map((index) => headers ?? new Headers(results.at(index)?.extensions?.headers));
  return { code, reason, items: items.map(({ text }) => JSON.parse(text)), headers: first, trailers: last, results };
}

function overGraphql(address) {
  return async (method, text, { headers }) => {
    const query = queryOf(method, text);
    let response;
    const send = async (accept) =>
      response = await fetch(`${address}/graphql`, {
        method: "POST",
        headers: { "content-type": "application/json", accept, ...headers },
        body: JSON.stringify({ query }),
      });
    if (method !== Alpha.watch) return outcomeOf([await (await send("application/json")).json()], response.headers);
    const results = await Array.fromAsync(subscribeOverSse(() => send("text/event-stream"), address, query));
    return { ...outcomeOf(results), response };
  };
}

/** As a client, over a WebSocket of its own. */
export async function overSocket({ http }, method, script, { headers, connectionParams } = {}) {
  const webSocketImpl = class extends WebSocket {
    constructor(url, protocol) {
      super(url, { protocols: [protocol], headers });
    }
  };
  const url = `${http.replace("http", "ws")}/graphql`;
  const client = createClient({ url, webSocketImpl, connectionParams, retryAttempts: 0 });
  const results = [];
  try {
    for await (const result of client.iterate({ query: queryOf(method, JSON.stringify(script)) })) results.push(result);
  } catch (errors) {
    if (!Array.isArray(errors)) throw errors;
    results.push({ errors, extensions: errors[0].extensions });
  } finally {
    await client.dispose();
  }
  return outcomeOf(results);
}

/** Runs `check` with each client of a place and each of its methods that `wanted` accepts, and names the one that fails. */
export async function withEach({ clients }, wanted, check) {
  for (const [name, client] of Object.entries(clients)) {
    for (const method of client.takes.filter((method) => wanted(method, name))) {
      try {
        await check((script, options) => client(method, script, options), { name, method });
      } catch (cause) {
        throw new Error(`${method.name} over ${name}: ${cause.message}`, { cause });
      }
    }
  }
}

export const always = () => true;
export const streams = ({ methodKind }) => methodKind === "server_streaming" || methodKind === "bidi_streaming";
export const isSubscription = (method, client) => method === Alpha.watch && client === "GraphQL";
export const ITEM = ["item"];
