import { createRegistry, type DescEnum, type DescFile, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { Code, type ConnectRouter, type HandlerContext } from "@connectrpc/connect";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import { filesOf, withImports } from "../../contracts/registry.ts";
import { file_google_rpc_error_details } from "./gen/google/rpc/error_details_pb.ts";
import { Health } from "./gen/grpc/health/v1/health_pb.ts";
import {
  ServerReflection,
  type ServerReflectionRequest,
  type ServerReflectionResponseSchema,
} from "./gen/grpc/reflection/v1/reflection_pb.ts";
import { ServerReflection as OlderServerReflection } from "./gen/grpc/reflection/v1alpha/reflection_pb.ts";

type Response = MessageInitShape<typeof ServerReflectionResponseSchema>;
type Answer = Response["messageResponse"];

const NOT_FOUND: Answer = { case: "errorResponse", value: { errorCode: Code.NotFound, errorMessage: "Not found" } };

/** gRPC server reflection, under both of its names. */
export function routeReflection(router: ConnectRouter, routes: readonly MethodEndpoint[], stopping: AbortSignal): void {
  const standard = [Health, ServerReflection, OlderServerReflection];
  const files = withImports([...standard.map(({ file }) => file), file_google_rpc_error_details, ...filesOf(routes)]);
  const registry = createRegistry(...files);
  const services = new Set([...routes.map(({ method }) => method.parent), ...standard].map(({ typeName }) => typeName));

  const describe = (file: DescFile | undefined): Answer =>
    file === undefined ? NOT_FOUND : {
      case: "fileDescriptorResponse",
      value: {
        fileDescriptorProto: withImports([file]).map(({ proto }) => toBinary(FileDescriptorProtoSchema, proto)),
      },
    };

  // An enum's values are named as its siblings.
  const enumOfValue = (symbol: string): DescEnum | undefined =>
    [...registry].filter((desc) => desc.kind === "enum").find(({ typeName, name, values }) =>
      values.some((value) => typeName.slice(0, -name.length) + value.name === symbol)
    );

  const fileOfSymbol = (symbol: string): DescFile | undefined => {
    const parent = registry.get(symbol.slice(0, Math.max(0, symbol.lastIndexOf("."))));
    const members = parent?.kind === "service"
      ? parent.methods
      : parent?.kind === "message"
      ? [...parent.fields, ...parent.oneofs]
      : [];
    const isMember = members.some(({ name }) => `${parent?.typeName}.${name}` === symbol);
    return (registry.get(symbol) ?? (isMember ? parent : enumOfValue(symbol)))?.file;
  };

  const answer = (request: ServerReflectionRequest["messageRequest"]): Answer => {
    switch (request.case) {
      case "listServices":
        return { case: "listServicesResponse", value: { service: [...services].map((name) => ({ name })) } };
      case "fileByFilename":
        return describe(files.find(({ proto }) => proto.name === request.value));
      case "fileContainingSymbol":
        return describe(fileOfSymbol(request.value));
      case "fileContainingExtension": {
        const extendee = registry.getMessage(request.value.containingType);
        return describe(extendee && registry.getExtensionFor(extendee, request.value.extensionNumber)?.file);
      }
      case "allExtensionNumbersOfType": {
        if (!registry.getMessage(request.value)) return NOT_FOUND;
        const extensionNumber = [...registry].flatMap((desc) =>
          desc.kind === "extension" && desc.extendee.typeName === request.value ? [desc.number] : []
        );
        return { case: "allExtensionNumbersResponse", value: { baseTypeName: request.value, extensionNumber } };
      }
      default:
        return {
          case: "errorResponse",
          value: { errorCode: Code.InvalidArgument, errorMessage: "The request is empty" },
        };
    }
  };

  async function* serverReflectionInfo(
    requests: AsyncIterable<ServerReflectionRequest>,
    { signal }: HandlerContext,
  ): AsyncIterable<Response> {
    for await (const request of untilAborted(requests, [stopping, signal])) {
      yield { validHost: request.host, originalRequest: request, messageResponse: answer(request.messageRequest) };
    }
    signal.throwIfAborted();
  }
  router.service(ServerReflection, { serverReflectionInfo });
  router.service(OlderServerReflection, { serverReflectionInfo });
}

/** Tools keep their reflection stream open, which must not hold up a shutdown or outlast its deadline. */
async function* untilAborted<T>(items: AsyncIterable<T>, signals: readonly AbortSignal[]): AsyncIterable<T> {
  const iterator = items[Symbol.asyncIterator]();
  const aborted = Promise.withResolvers<undefined>();
  const onAbort = (): void => aborted.resolve(undefined);
  for (const signal of signals) signal.addEventListener("abort", onAbort);
  try {
    while (!signals.some(({ aborted }) => aborted)) {
      const step = await Promise.race([iterator.next(), aborted.promise]);
      if (!step || step.done) return;
      yield step.value;
    }
  } finally {
    for (const signal of signals) signal.removeEventListener("abort", onAbort);
  }
}
