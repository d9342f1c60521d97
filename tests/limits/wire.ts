// Raw clients, which can send what a library would not. Each gives a refusal's reason, or else its code, or "OK".
import { fromBinary } from "@bufbuild/protobuf";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import http2 from "node:http2";
import { ErrorInfoSchema } from "../../src/gateway/rpc/standard/gen/google/rpc/error_details_pb.ts";
import { tempDir } from "../support/places.ts";
import { spawnServer } from "../support/processes.ts";

export const HEAP_MB = 192;
export const PEEK = "/shapes.v1.ShapeService/Peek";
export const [READ, WRITE, WATCH, UPLOAD] = ["Read", "Write", "Watch", "Upload"].map((name) =>
  `/probe.v1.AlphaService/${name}`
);

export async function startServer(env) {
  await using cleanup = new AsyncDisposableStack();
  const directory = cleanup.use(await tempDir());
  const server = cleanup.use(
    await spawnServer(
      { PORT: "0", GRPC_PORT: "0", TENON_DATA_DIR: directory.path, ...env },
      [`--v8-flags=--max-old-space-size=${HEAP_MB}`, "tests/limits/server.ts"],
    ),
  );
  const owned = cleanup.move();
  return { http: server.http, grpc: server.grpc, process: server, [Symbol.asyncDispose]: () => owned.disposeAsync() };
}

export function frame(bytes, flags = 0) {
  const prefix = Buffer.of(flags, 0, 0, 0, 0);
  prefix.writeUInt32BE(bytes.length, 1);
  return Buffer.concat([prefix, Buffer.from(bytes)]);
}

export function post(server, path, type, body, { signal, ...headers } = {}) {
  return fetch(server.http + path, { method: "POST", headers: { "content-type": type, ...headers }, body, signal });
}

/** Of the JSON of a GraphQL or Connect response, or of the end of a Connect stream. */
function reasonIn(text) {
  const body = JSON.parse(text.startsWith("{") ? text : text.slice(text.lastIndexOf('{"error"')));
  if (body.errors) return body.errors[0].extensions.reason ?? body.errors[0].extensions.code;
  const { code, details } = body.error ?? body;
  return details ? fromBinary(ErrorInfoSchema, Buffer.from(details[0].value, "base64")).reason : code ?? "OK";
}

export async function reasonOf(sent) {
  const response = await sent;
  const text = await response.text();
  return response.headers.get("content-type") === "application/proto" ? "OK" : reasonIn(text);
}

export function graphql(server, query, variables) {
  return reasonOf(post(server, "/graphql", "application/json", JSON.stringify({ query, variables })));
}

/** `send` writes the request. It returns when the server has closed the stream. */
export async function grpc(server, path, send, headers) {
  const session = http2.connect(server.grpc).on("error", () => {});
  const stream = session.request({ ":method": "POST", ":path": path, "content-type": "application/grpc", ...headers });
  const seen = {};
  for (const event of ["response", "trailers"]) stream.on(event, (headers) => Object.assign(seen, headers));
  send(stream.resume());
  await once(stream, "close").catch(() => {}).finally(() => session.destroy());
  const details = Buffer.from(seen["grpc-status-details-bin"] ?? "", "base64").toString("latin1");
  const status = seen["grpc-status"];
  return /[A-Z]+(_[A-Z]+)+/.exec(details)?.[0] ?? (status === "0" ? "OK" : status ? `status ${status}` : "reset");
}
