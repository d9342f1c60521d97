// One client for each way into an application. They all take the same arguments and give the same kind of outcome.
import { fromBinary, fromJson, toBinary, toJson } from "@bufbuild/protobuf";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { AnySchema, durationMs } from "@bufbuild/protobuf/wkt";
import { ConnectError } from "@connectrpc/connect";
import { createAsyncIterable } from "@connectrpc/connect/protocol";
import * as connect from "@connectrpc/connect-node";
import grpc from "@grpc/grpc-js";
import { buildClientSchema, getIntrospectionQuery, getNamedType, isLeafType } from "graphql";
import { Buffer } from "node:buffer";
import http from "node:http";
import { buf } from "../../src/cli/protos/buf.ts";
import { bindingsOf, placeOf } from "../../src/gateway/rest/bindings.ts";
import {
  BadRequestSchema,
  ErrorInfoSchema,
  RetryInfoSchema,
} from "../../src/gateway/rpc/standard/gen/google/rpc/error_details_pb.ts";
import { endpointsOf } from "../../src/host/composition/plan.ts";
import { versionOf } from "../../src/mediator/declare/versions.ts";
import { startApp } from "./apps.ts";
import { subscribeOverSse } from "./event-stream.ts";

/**
 * Starts an application as `startApp` does, and listens. It also has `http` and `grpc`, its addresses, `transports`
 * (connect-es, by protocol), `grpcJs` (a grpc-js client), `bufCurl`, `rest`, and `clients` by name.
 *
 * A client is `(method, request, { as, headers, signal })`. `request` is Protobuf JSON, and `as` is the claims of the
 * caller's token. It gives `{ code: "OK", value }` or `{ code, reason, message, fields, retryAfterMs, requestId }`,
 * with the response's `headers`. The GraphQL client gives `{ code: "NOT_IN_GRAPHQL" }` where the schema has no field.
 * Of a server stream, a client gives the first item, and then leaves.
 */
export async function serveApp(application, options) {
  await using cleanup = new AsyncDisposableStack();
  const app = cleanup.use(await startApp(application, options));
  const addresses = await app.listen();
  // Under Deno, this client can stall when it reuses a connection after a GET.
  const agent = cleanup.adopt(new http.Agent({ keepAlive: false }), (agent) => agent.destroy());
  const sessionManager = cleanup.adopt(new connect.Http2SessionManager(addresses.grpc), (manager) => manager.abort());
  const web = { baseUrl: addresses.http, httpVersion: "1.1", nodeOptions: { agent } };
  const transports = {
    "Connect JSON": connect.createConnectTransport({ ...web, useBinaryFormat: false }),
    "Connect binary": connect.createConnectTransport({ ...web, useBinaryFormat: true }),
    "Connect GET": connect.createConnectTransport({ ...web, useHttpGet: true }),
    "gRPC-Web": connect.createGrpcWebTransport(web),
    "gRPC": connect.createGrpcTransport({ baseUrl: addresses.grpc, sessionManager }),
  };
  const grpcJs = cleanup.adopt(
    new grpc.Client(new URL(addresses.grpc).host, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 }),
    (client) => client.close(),
  );
  const signed = (send) => async (method, request = {}, { as, headers, ...rest } = {}) => {
    const token = as && { authorization: `Bearer ${await app.issueToken(as)}` };
    return await send(method, request, { ...rest, headers: { ...token, ...headers } });
  };
  const clients = {
    "in process": inProcess(app),
    "GraphQL": signed(overGraphql(addresses.http, application)),
    ...Object.fromEntries(Object.entries(transports).map(([name, transport]) => [name, signed(overRpc(transport))])),
    "grpc-js": signed(overGrpcJs(grpcJs)),
  };
  const owned = cleanup.move();
  return {
    ...app,
    ...addresses,
    transports,
    grpcJs,
    clients,
    /** The clients that use a socket, as entries. */
    remoteClients: Object.entries(clients).slice(1),
    /** It gives `{ code: "NOT_IN_REST" }` for a method without `http`. */
    rest: signed(overRest(addresses.http, application)),
    bufCurl: signed(overBufCurl(addresses.grpc)),
    /** Deno 2.9.6 can crash when grpc-js is told that its server is going away, so that client leaves first. */
    stop: () => (grpcJs.close(), app.stop()),
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

export function pathOf(method) {
  return `/${method.parent.typeName}/${method.name}`;
}

/** A message with the five bytes in front that gRPC, gRPC-Web and Connect's streams give it. */
export function envelope(bytes, flags = 0) {
  const framed = new Uint8Array([flags, 0, 0, 0, 0, ...bytes]);
  new DataView(framed.buffer).setUint32(1, bytes.length);
  return framed;
}

/** The name of a gRPC status code. */
export function codeName(number) {
  return grpc.status[number];
}

const streams = (method) => method.methodKind === "server_streaming";

/** The first item of the stream that `open` gives for a signal, which then aborts. */
async function firstOf(open) {
  const leaving = new AbortController();
  const items = (await open(leaving.signal))[Symbol.asyncIterator]();
  try {
    return (await items.next()).value;
  } finally {
    leaving.abort();
    await items.next().catch(() => {});
  }
}

function inProcess(app) {
  return async (method, request = {}, { as, signal } = {}) => {
    const caller = as && { roles: [], ...as };
    const call = (signal) => app.call(method, fromJson(method.input, request), { caller, tenant: as?.tenant, signal });
    const result = await (streams(method) ? firstOf(call) : call(signal));
    return result.ok ? { code: "OK", value: toJson(method.output, result.value) } : result.failure;
  };
}

function rpcFailure(code, message, details, headers) {
  const find = (schema) => {
    const detail = details.find(({ type }) => type === schema.typeName);
    return detail && fromBinary(schema, detail.value);
  };
  const [info, request, retry] = [ErrorInfoSchema, BadRequestSchema, RetryInfoSchema].map(find);
  return {
    code,
    reason: info?.reason,
    message,
    fields: request?.fieldViolations.map((it) => ({ path: it.field, code: it.reason, message: it.description })) ?? [],
    retryAfterMs: retry && durationMs(retry.retryDelay),
    requestId: info?.metadata.requestId,
    headers,
  };
}

/** The outcome that an error of connect-es stands for. */
export function failureOf(error) {
  if (!(error instanceof ConnectError)) throw error;
  return rpcFailure(codeName(error.code), error.rawMessage, error.details, error.metadata);
}

function overRpc(transport) {
  const send = async (method, input, { headers, signal }) => {
    if (!streams(method)) return await transport.unary(method, signal, undefined, headers, input);
    let response;
    const message = await firstOf(async (signal) =>
      (response = await transport.stream(method, signal, undefined, headers, createAsyncIterable([input]))).message
    );
    return { ...response, message };
  };
  return (method, request, options) =>
    send(method, fromJson(method.input, request), options).then(
      ({ message, header }) => ({ code: "OK", value: toJson(method.output, message), headers: header }),
      failureOf,
    );
}

function overGrpcJs(client) {
  /** Field 3 of `google.rpc.Status`. */
  const detailsOf = (status) => {
    const details = [];
    for (const reader = new BinaryReader(status ?? new Uint8Array()); reader.pos < reader.len;) {
      const [number, wireType] = reader.tag();
      if (number === 3) details.push(fromBinary(AnySchema, reader.bytes()));
      else reader.skip(wireType);
    }
    return details.map(({ typeUrl, value }) => ({ type: typeUrl.split("/").at(-1), value }));
  };
  return (method, request, options) =>
    new Promise((resolve) => {
      const headers = new Headers();
      const args = [
        pathOf(method),
        (json) => Buffer.from(toBinary(method.input, fromJson(method.input, json))),
        (bytes) => toJson(method.output, fromBinary(method.output, bytes)),
        request,
        grpc.Metadata.fromHttp2Headers(options.headers),
      ];
      const answer = (error, value) => {
        if (!error) return resolve({ code: "OK", value, headers });
        // A call that fails at once has its headers among its trailers.
        Object.entries(error.metadata.getMap()).forEach(([name, value]) =>
          name.endsWith("-bin") || headers.set(name, value)
        );
        const details = detailsOf(error.metadata.get("grpc-status-details-bin")[0]);
        resolve(rpcFailure(codeName(error.code), error.details, details, headers));
      };
      const call = streams(method)
        ? client.makeServerStreamRequest(...args).on("error", answer).once("data", (value) => {
          answer(null, value);
          call.cancel();
        })
        : client.makeUnaryRequest(...args, answer);
      call.on("metadata", (metadata) => Object.entries(metadata.getMap()).forEach((entry) => headers.set(...entry)));
      options.signal?.addEventListener("abort", () => call.cancel());
    });
}

/** It learns the contract by reflection, and reports no headers. */
function overBufCurl(address) {
  return async (method, request, { headers }) => {
    const { success, stdout, stderr } = await buf([
      ...["curl", "--protocol", "grpc", "--http2-prior-knowledge"],
      ...Object.entries(headers).flatMap(([name, value]) => ["--header", `${name}: ${value}`]),
      ...["--data", JSON.stringify(request), address + pathOf(method)],
    ]);
    if (success) return { code: "OK", value: JSON.parse(new TextDecoder().decode(stdout)) };
    if (!stderr.startsWith("{")) throw new Error(`buf curl failed: ${stderr}`);
    const error = JSON.parse(stderr);
    const details = error.details.map(({ type, value }) => ({ type, value: Uint8Array.fromBase64(value) }));
    return rpcFailure(error.code.toUpperCase(), error.message, details);
  };
}

/** It calls the method's first binding, and puts each field of the request where that takes it. */
function overRest(address, { modules }) {
  let bindings;
  return async (method, request, { headers, signal }) => {
    const binding = (bindings ??= bindingsOf(endpointsOf(modules))).find(({ endpoint }) => endpoint.method === method);
    if (!binding) return { code: "NOT_IN_REST" };
    const json = toJson(method.input, fromJson(method.input, request));
    const at = (path) => path.reduce((value, { jsonName }) => value?.[jsonName], json);
    const values = binding.pathFields.map((path) => encodeURIComponent(at(path)));
    const url = new URL(address + binding.path.replace(/{.*?}/g, () => values.shift()));
    const add = (name, value) => {
      if (Array.isArray(value)) value.forEach((item) => add(name, item));
      else if (typeof value !== "object") url.searchParams.append(name, value);
      else for (const [key, inner] of Object.entries(value)) add(`${name}.${key}`, inner);
    };
    for (const field of method.input.fields) {
      if (field.jsonName in json && placeOf(binding, [field]) === "query") add(field.jsonName, json[field.jsonName]);
    }
    const response = await fetch(url, {
      method: binding.method,
      headers: { "content-type": "application/json", "x-api-version": String(versionOf(method)), ...headers },
      body: binding.body && JSON.stringify(at(binding.body)),
      signal,
    });
    let text = "";
    for await (const chunk of response.body?.pipeThrough(new TextDecoderStream()) ?? []) {
      if (/^data: .*\n\n/m.test(text += chunk)) break;
    }
    const body = JSON.parse(/^data: (.*)/m.exec(text)?.[1] ?? (text || "{}"));
    if (!response.ok || text.includes("event: error\n")) {
      return { ...body, message: body.detail, headers: response.headers };
    }
    const whole = binding.responseBody.reduceRight((inner, { jsonName }) => ({ [jsonName]: inner }), body);
    return { code: "OK", value: toJson(method.output, fromJson(method.output, whole)), headers: response.headers };
  };
}

/** It calls the method's field in the method's version, and selects all that the field's type has. */
function overGraphql(address, { modules }) {
  const post = (version, body, { headers, signal } = {}) =>
    fetch(`${address}/v${version}/graphql`, {
      method: "POST",
      headers: { "content-type": "application/json", ...headers },
      body: JSON.stringify(body),
      signal,
    });
  const introspect = async (version) =>
    buildClientSchema((await (await post(version, { query: getIntrospectionQuery() })).json()).data);
  const selection = (type) => {
    const named = getNamedType(type);
    if (isLeafType(named)) return "";
    // A field with arguments is a call of its own, under another access rule.
    const fields = Object.values(named.getFields()).filter(({ args }) => args.length === 0);
    return `{ ${fields.map((field) => field.name + selection(field.type)).join(" ")} }`;
  };
  const schemas = new Map();

  return async (method, request, options) => {
    const version = versionOf(method);
    if (!schemas.has(version)) schemas.set(version, introspect(version));
    const schema = await schemas.get(version);
    const operation = modules.flatMap(({ handlers }) => handlers).find((handler) => handler.method === method);
    const name = operation?.exposure.graphql?.name ?? method.localName;
    const root = ["query", "mutation", "subscription"].find((root) => schema.getRootType(root)?.getFields()[name]);
    if (!root) return { code: "NOT_IN_GRAPHQL" };

    const field = schema.getRootType(root).getFields()[name];
    const variables = root === "mutation" ? { input: request } : request;
    const args = field.args.filter(({ name }) => name in variables);
    const list = (format) => args.length > 0 ? `(${args.map(format).join(", ")})` : "";
    const query = `${root}${list(({ name, type }) => `$${name}: ${type}`)} {
      ${name}${list(({ name }) => `${name}: $${name}`)} ${selection(field.type)}
    }`;
    let headers;
    const send = async (signal, accept) => {
      const response = await post(version, { query, variables }, {
        signal,
        headers: { ...options.headers, ...accept },
      });
      headers = response.headers;
      return response;
    };
    const subscribe = (signal) => subscribeOverSse(() => send(signal, { accept: "text/event-stream" }), address, query);
    const { data, errors } = await (streams(method) ? firstOf(subscribe) : (await send(options.signal)).json());
    if (errors) return { message: errors[0].message, ...errors[0].extensions, headers };
    return { code: "OK", value: data[name], headers };
  };
}
