// Real clients that give a failure's details as the wire has them: `{ type, value }`, Tenon's own included.
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { AnySchema } from "@bufbuild/protobuf/wkt";
import { createClient } from "@connectrpc/connect";
import { createClient as createSocketClient } from "graphql-ws";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { pathOf } from "../../support/clients.ts";

export const onWire = ({ typeUrl, value }) => ({ type: typeUrl.split("/").at(-1), value: new Uint8Array(value) });

/** The `ConnectError` that a call or a stream ends with. */
export async function errorOver(transport, method, request) {
  const answer = createClient(method.parent, transport)[method.localName](request);
  return await (method.methodKind === "unary" ? answer : Array.fromAsync(answer)).then(assert.fail, (error) => error);
}

export async function detailsOverGrpcJs(client, method, request) {
  const args = [
    pathOf(method),
    (init) => Buffer.from(toBinary(method.input, create(method.input, init))),
    String,
    request,
  ];
  const error = await new Promise((resolve) =>
    method.methodKind === "unary"
      ? client.makeUnaryRequest(...args, resolve)
      : client.makeServerStreamRequest(...args).on("error", resolve).resume()
  );
  const details = [];
  for (const reader = new BinaryReader(error.metadata.get("grpc-status-details-bin")[0]); reader.pos < reader.len;) {
    const [number, wireType] = reader.tag();
    if (number === 3) details.push(onWire(fromBinary(AnySchema, reader.bytes())));
    else reader.skip(wireType);
  }
  return details;
}

/** All the results of an operation. */
export async function overWebSocket(http, query) {
  const client = createSocketClient({ url: `${http.replace("http", "ws")}/graphql`, retryAttempts: 0 });
  try {
    return await Array.fromAsync(client.iterate({ query }));
  } finally {
    await client.dispose();
  }
}
