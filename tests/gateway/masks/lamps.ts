import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import grpc from "@grpc/grpc-js";
import { anyone, upstream } from "@tenon/core";
import { Buffer } from "node:buffer";
import { compileProtos } from "../../../src/cli/protos/compile-protos.ts";
import { pathOf } from "../../support/clients.ts";
import { ROOT } from "../../support/places.ts";

export const [Lamps] = (await compileProtos([`${ROOT}tests/gateway/masks/protos`])).services;
export const LampSchema = Lamps.method.getLamp.output;

/** A grpc-js server that keeps the last request as `received`, and answers with `answer`. */
export async function startLamps() {
  const server = new grpc.Server();
  const service = { answer: {}, received: undefined, [Symbol.dispose]: () => server.forceShutdown() };
  for (const method of Lamps.methods) {
    const encode = (init) => Buffer.from(toBinary(method.output, create(method.output, init)));
    const decode = (bytes) => service.received = fromBinary(method.input, bytes);
    if (method.methodKind === "unary") {
      server.register(pathOf(method), (_call, done) => done(null, service.answer), encode, decode, "unary");
    } else {server.register(
        pathOf(method),
        (call) => (call.write(service.answer), call.end()),
        encode,
        decode,
        "serverStream",
      );}
  }
  const port = await new Promise((resolve) =>
    server.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (_error, port) => resolve(port))
  );
  const defaults = { access: anyone, graphql: true, http: true, mcp: true };
  service.module = (options) =>
    upstream(Lamps, { name: "lamps", url: `grpc://127.0.0.1:${port}`, defaults, ...options });
  return service;
}
