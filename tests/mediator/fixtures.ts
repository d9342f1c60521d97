import { clone, createFileRegistry } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { anyone, command, defineModule, fail, query, stream } from "@tenon/core";
import { file_probe_v1_probe } from "../gen/probe/v1/probe_pb.ts";

export const ann = { id: "ann", roles: [] };
export const NO = fail("FAILED_PRECONDITION", "NO", "No");

export function never() {
  return new Promise(() => {});
}

export function aborted(signal) {
  return new Promise((resolve) => signal.aborted ? resolve() : signal.addEventListener("abort", () => resolve()));
}

/** Each item of a stream, as its text or its failure's code. */
export function itemsOf(stream) {
  return Array.fromAsync(stream, (item) => item.ok ? item.value.text : item.failure.code);
}

/** The log lines of one operation. */
export function linesOf(app, operation) {
  return app.logs.filter(({ message }) => message === operation);
}

/** A module with `handlers`, in which the other methods of their services answer `UNIMPLEMENTED`. */
export function moduleOf(name, handlers, rest) {
  const bound = handlers.flatMap(({ method }) => method ?? []);
  const stub = { access: anyone, handle: () => fail("UNIMPLEMENTED", "STUB", "Not part of this test") };
  const stubs = [...new Set(bound.flatMap(({ parent }) => parent.methods))]
    .filter((method) => !bound.includes(method))
    .map((method) =>
      (method.methodKind === "server_streaming" ? stream : method.idempotency ? query : command)(method, stub)
    );
  return defineModule({ name, handlers: [...handlers, ...stubs], ...rest });
}

/** The methods of the probe's `AlphaService`, as a later version with the same messages would have them. */
export function alphaVersion(version) {
  const proto = clone(FileDescriptorProtoSchema, file_probe_v1_probe.proto);
  const move = (name) => name.replace("v1", `v${version}`);
  proto.name = move(proto.name);
  proto.package = move(proto.package);
  for (const field of proto.messageType.flatMap((message) => message.field)) field.typeName &&= move(field.typeName);
  for (const method of proto.service.flatMap((service) => service.method)) {
    method.inputType = move(method.inputType);
    method.outputType = move(method.outputType);
  }
  return createFileRegistry(proto, () => undefined).getService(`${proto.package}.AlphaService`).method;
}
