import type { Message } from "@bufbuild/protobuf";
import {
  ConnectError,
  type ConnectRouter,
  createConnectRouter,
  createContextKey,
  createContextValues,
  type HandlerContext,
} from "@connectrpc/connect";
import {
  type Compression,
  createAsyncIterable,
  readAllBytes,
  type UniversalServerRequest,
  type UniversalServerResponse,
} from "@connectrpc/connect/protocol";
import { codeToHttpStatus, errorToJsonBytes } from "@connectrpc/connect/protocol-connect";
import { setTrailerStatus } from "@connectrpc/connect/protocol-grpc";
import type { Mediator, Route } from "../../mediator/mediator.ts";
import { answersWithStream, methodName, takesStream } from "../../mediator/operation.ts";
import { fail, type Failed, FailureError, type Result } from "../../mediator/result.ts";
import type { ResultStream } from "../../mediator/streams.ts";
import { type HeaderList, versionHeaders } from "../api-versions.ts";
import type { Arrival, Identify } from "../identify.ts";
import { registryOf } from "../registry.ts";
import { fromConnectError, toConnectError } from "./errors.ts";
import { routeHealth } from "./health.ts";
import { routeReflection } from "./reflection.ts";

export interface RpcOptions {
  readonly mediator: Mediator;
  readonly identify: Identify;
  readonly maxBodyBytes: number;
  readonly reflection: boolean;
  readonly compression: readonly Compression[];
  /** Aborts when the application begins to stop. */
  readonly stopping: AbortSignal;
  isReady(): Promise<boolean>;
}

/** Serves Connect, gRPC-Web and gRPC, whichever the request's content type names. */
export type RpcEndpoint = (
  request: UniversalServerRequest,
  path: string,
  arrival: Arrival,
) => Promise<UniversalServerResponse>;

interface Exchange {
  readonly arrival: Arrival;
  readonly signal: AbortSignal;
  /** Whether the request was decoded. */
  reached: boolean;
}

const EXCHANGE = createContextKey<Exchange | undefined>(undefined);

export function createRpcEndpoint(options: RpcOptions): RpcEndpoint {
  const { routes } = options.mediator;
  const router = createConnectRouter({
    readMaxBytes: options.maxBodyBytes,
    acceptCompression: [...options.compression],
    jsonOptions: { registry: registryOf(routes) },
  });
  const headersByPath = new Map<string, HeaderList>();
  for (const [module, own] of Map.groupBy(routes, (route) => route.module)) {
    const byVersion = new Map<number, HeaderList>();
    for (const route of own) {
      const { version } = route.info;
      if (!byVersion.has(version)) byVersion.set(version, versionHeaders(own, version));
      headersByPath.set(`/${methodName(route.method)}`, byVersion.get(version)!);
      routeOperation(router, route, module.name, options);
    }
  }
  // An application that serves one of these itself, such as a gateway for it, keeps its own.
  const serves = (service: string): boolean => routes.some(({ method }) => method.parent.typeName.startsWith(service));
  if (!serves("grpc.health.")) routeHealth(router, routes, options);
  if (options.reflection && !serves("grpc.reflection.")) routeReflection(router, routes);
  const handlers = new Map(router.handlers.map((handler) => [handler.requestPath, handler]));

  return async (request, path, arrival) => {
    const handler = handlers.get(path);
    if (!handler) {
      const unknown = fail("UNIMPLEMENTED", "NO_SUCH_ROUTE", "There is no such route. GraphQL is at /graphql.");
      return refuse(request.header, unknown, arrival.requestId, 404);
    }
    const exchange: Exchange = { arrival, signal: request.signal, reached: false };
    let response = await handler({ ...request, contextValues: createContextValues().set(EXCHANGE, exchange) });
    if (response.status === 500 && !exchange.reached) response = await blameRequest(response, request, arrival);
    const header = response.header ?? new Headers();
    for (const [name, value] of headersByPath.get(path) ?? []) header.set(name, value);
    if (response.status === 401) header.set("www-authenticate", "Bearer");
    if (response.status === 405) header.set("allow", handler.allowedMethods.join(", "));
    // Answers depend on the token and the tenant, which a cache in between does not know.
    if (request.method === "GET") header.set("cache-control", "private, no-cache");
    return { ...response, header };
  };
}

function routeOperation(router: ConnectRouter, route: Route, domain: string, { mediator, identify }: RpcOptions): void {
  const unwrap = <T>(result: Result<T>, context: HandlerContext): T => {
    if (result.ok) return result.value;
    throw toConnectError(result, context.values.get(EXCHANGE)!.arrival.requestId, domain);
  };
  const answer = async (request: unknown, context: HandlerContext): Promise<unknown> => {
    const exchange = context.values.get(EXCHANGE)!;
    exchange.reached = true;
    const origin = unwrap(await identify(exchange.arrival), context);
    const input = takesStream(route.method) ? failingAsResults(request as AsyncIterable<Message>) : request;
    const call = { origin, signal: exchange.signal, timeoutMs: context.timeoutMs() };
    return unwrap(await mediator.dispatch(route, input, call), context);
  };
  async function* stream(request: unknown, context: HandlerContext): AsyncIterable<unknown> {
    for await (const item of await answer(request, context) as ResultStream) yield unwrap(item, context);
  }
  // The method's kind is known only at run time, and the implementation is chosen to match it.
  router.rpc(route.method, (answersWithStream(route.method) ? stream : answer) as never);
}

/** Keeps the code of a request that is malformed or too large, which would otherwise be an unexpected error. */
async function* failingAsResults(requests: AsyncIterable<Message>): AsyncIterable<Message> {
  try {
    yield* requests;
  } catch (error) {
    throw error instanceof ConnectError ? new FailureError(fromConnectError(error)) : error;
  }
}

/** Connect's library answers bytes that are not Protobuf with a server error, where the protocol wants a client's. */
async function blameRequest(
  response: UniversalServerResponse,
  request: UniversalServerRequest,
  { requestId }: Arrival,
): Promise<UniversalServerResponse> {
  const body = await readAllBytes(response.body!, Infinity);
  const cause = /"parse binary: ([^"]*)/.exec(new TextDecoder().decode(body))?.[1];
  if (cause === undefined) return { ...response, body: createAsyncIterable([body]) };
  return refuse(
    request.header,
    fail("INVALID_ARGUMENT", "MALFORMED_REQUEST", `The body is not valid Protobuf: ${cause}`),
    requestId,
  );
}

/** A failure in the protocol of the request, for one that no handler sees. */
export function refuse(
  requestHeaders: Headers,
  failed: Failed,
  requestId: string,
  status?: number,
): UniversalServerResponse {
  const error = toConnectError(failed, requestId);
  const grpcType = /^application\/grpc(-web)?/i.exec(requestHeaders.get("content-type") ?? "")?.[0];
  if (grpcType) {
    // A response that has only trailers sends them as its headers.
    return { status: 200, header: setTrailerStatus(new Headers({ "content-type": grpcType.toLowerCase() }), error) };
  }
  const bytes = errorToJsonBytes(error, undefined);
  const header = new Headers({ "content-type": "application/json" });
  for (const [name, value] of error.metadata) header.set(name, value);
  return { status: status ?? codeToHttpStatus(error.code), header, body: createAsyncIterable([bytes]) };
}
