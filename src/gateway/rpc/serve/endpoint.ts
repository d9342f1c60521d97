import type { Message } from "@bufbuild/protobuf";
import {
  Code,
  ConnectError,
  type ConnectRouter,
  createConnectRouter,
  createContextValues,
  type HandlerContext,
  type Interceptor,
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
import { answersWithStream, methodName, takesStream } from "../../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import { mapRequests, type ResultStream } from "../../../mediator/dispatch/streams.ts";
import { CANCELLED } from "../../../mediator/time/cancellation.ts";
import { fail, type Failed, FailureError, type Result } from "../../../mediator/values/result.ts";
import { type HeaderList, versionHeaders } from "../../contracts/api-versions.ts";
import type { Arrival } from "../../identity/client-wire.ts";
import { MALFORMED, malformed } from "../../intake/body/message-size.ts";
import type { Intake } from "../../intake/intake.ts";
import type { OpenStreams } from "../../intake/open-streams.ts";
import { holdsMasks } from "../../masks/find.ts";
import type { Tool } from "../../mcp/tools.ts";
import type { Tunnel } from "../../routes/tunnel/receive.ts";
import { asInternal, fromConnectError, toAnswer, toConnectError } from "../errors.ts";
import { routeHealth } from "../standard/health.ts";
import { routeReflection } from "../standard/reflection.ts";
import { admitCall } from "./admit.ts";
import { COMPRESS_MIN_BYTES, type DirectUnary, directUnary } from "./direct.ts";
import { EXCHANGE, type Exchange } from "./exchange.ts";
import { checkLength, checkUrl, guardedBody } from "./guarded-body.ts";
import { acceptedEncodings, checkHeaders, explainStatus, forLibrary, framingOf } from "./headers.ts";
import { isJsonCall, readableCall, withMasks, writable } from "./json-masks.ts";
import { sendReply } from "./replies.ts";
import { routeToolList } from "./tool-list.ts";
import { routeTunnel } from "./tunnel.ts";

export interface RpcOptions {
  readonly compression: readonly Compression[];
  readonly reflection: boolean;
  /** Whether plain unary calls may skip the library's adapters. */
  readonly direct: boolean;
  /** Absent where the application has no routes. */
  readonly tunnel?: Tunnel;
  readonly tools?: readonly Tool[];
  isReady(): Promise<boolean>;
}

export interface RpcEndpoint {
  /**
   * Serves Connect, gRPC-Web and gRPC, whichever the request's content type names. `settled` is the outcome of an
   * operation that has already run on the direct path.
   */
  serve(
    request: UniversalServerRequest,
    path: string,
    arrival: Arrival,
    settled?: Result<unknown>,
  ): Promise<UniversalServerResponse & Pick<Exchange, "streamHasHeaders">>;
  has(path: string): boolean;
  isTwoWay(path: string): boolean;
  /** The unary methods, by path. */
  readonly direct: ReadonlyMap<string, DirectUnary>;
  readonly intake: Intake;
}

export function createRpcEndpoint(intake: Intake, options: RpcOptions): RpcEndpoint {
  const { routes, registry, stopping } = intake;
  const reading = { intake, compression: options.compression };
  const router = createConnectRouter({
    readMaxBytes: intake.maxBodyBytes,
    acceptCompression: [...options.compression],
    compressMinBytes: COMPRESS_MIN_BYTES,
    jsonOptions: { registry },
    interceptors: [countStreams(intake.streams), blameUndecodable],
    requestGate({ values }) {
      const { refused, arrival } = values.get(EXCHANGE)!;
      if (refused) throw toConnectError(refused, arrival.requestId);
    },
  });
  const direct = new Map<string, DirectUnary>();
  const headersByPath = new Map<string, HeaderList>();
  for (const own of Map.groupBy(routes, (route) => route.module).values()) {
    const byVersion = new Map<number, HeaderList>();
    for (const route of own) {
      const { version } = route.info;
      if (!byVersion.has(version)) byVersion.set(version, versionHeaders(own, version));
      const path = `/${methodName(route.method)}`;
      const headers = byVersion.get(version)!;
      headersByPath.set(path, headers);
      routeOperation(router, route, intake);
      if (!options.direct || route.method.methodKind !== "unary") continue;
      direct.set(path, { headers, maxBytes: intake.maxBytesOf(route.method), run: directUnary(intake, route) });
    }
  }
  // An application that serves one of these itself, such as a gateway for it, keeps its own.
  const serves = (service: string): boolean => routes.some(({ method }) => method.parent.typeName.startsWith(service));
  if (!serves("grpc.health.")) routeHealth(router, routes, { isReady: options.isReady, stopping });
  if (options.reflection && !serves("grpc.reflection.")) routeReflection(router, routes, stopping);
  if (options.tunnel) routeTunnel(router, options.tunnel, intake);
  if (options.tools?.length) routeToolList(router, options.tools, intake);
  const handlers = new Map(router.handlers.map((handler) => [handler.requestPath, handler]));

  const serve: RpcEndpoint["serve"] = async (request, path, arrival, settled) => {
    const handler = handlers.get(path);
    if (!handler) {
      const unknown = fail("UNIMPLEMENTED", "NO_SUCH_ROUTE", "There is no such route. GraphQL is at /graphql.");
      return refuse(request.header, unknown, arrival.requestId, 404);
    }
    const asked = forLibrary(request.header);
    const refused = checkHeaders(asked, options.compression) ?? checkLength(asked, intake.maxBytesOf(handler.method)) ??
      (request.method === "GET" ? await checkUrl(request.url, handler.method, reading) : undefined);
    const isJson = isJsonCall(request);
    const exchange: Exchange = { arrival, signal: request.signal, settled, refused, isJson, state: "decoding" };
    const contextValues = createContextValues().set(EXCHANGE, exchange);
    const noting = { ...reading, onJson: (bytes: Uint8Array) => exchange.json = bytes };
    const body = guardedBody({ header: asked, body: request.body }, handler.method, arrival.requestId, noting);
    const call = { ...request, header: asked, body, contextValues };
    let response = await handler(isJson ? readableCall(call, handler.method) : call);
    if (response.status === 500 && exchange.state !== "failed") {
      const failed = await explainLibraryError(response, exchange, intake);
      response = refuse(request.header, failed, arrival.requestId);
    }
    const header = response.header ?? new Headers();
    const added = [...headersByPath.get(path) ?? [], ...acceptedEncodings(asked, options.compression)];
    if (response.status === 405 || response.status === 415) {
      // Plain text, since the request is in none of the protocols, whose clients go by the status here.
      const { headers, text } = explainStatus(response.status, handler, request.method);
      added.push(...headers, ["content-type", "text/plain; charset=utf-8"]);
      response = { ...response, body: createAsyncIterable([new TextEncoder().encode(`${text}\n`)]) };
    }
    for (const [name, value] of added) name === "link" ? header.append(name, value) : header.set(name, value);
    if (response.status === 401 && !header.has("www-authenticate")) {
      header.set("www-authenticate", "Bearer");
      intake.offerSchemes?.(header, request.header);
    }
    // Answers depend on the token and the tenant, which a cache in between does not know.
    if (request.method === "GET" && !header.has("cache-control")) header.set("cache-control", "private, no-cache");
    return { ...response, header, streamHasHeaders: exchange.streamHasHeaders };
  };
  const isTwoWay = (path: string): boolean => handlers.get(path)?.method.methodKind === "bidi_streaming";
  return { serve, has: (path) => handlers.has(path), isTwoWay, direct, intake };
}

/** Counts each response stream, those of health and reflection too. The library aborts `signal` however a call ends. */
function countStreams(streams: OpenStreams): Interceptor {
  return (next) => (request) => {
    if (!answersWithStream(request.method) || streams.take(request.signal)) return next(request);
    throw toConnectError(streams.full, request.contextValues.get(EXCHANGE)!.arrival.requestId);
  };
}

/** The library calls it `internal` when a Connect stream's one request is not Protobuf. A unary call is `invalid_argument`. */
const blameUndecodable: Interceptor = (next) => (request) => {
  if (request.method.methodKind !== "server_streaming" || framingOf(request.header) !== "connect") return next(request);
  // This waits for the request alone: the operation starts when its first item is read.
  return next(request).catch((error) => {
    if (!(error instanceof ConnectError) || error.code !== Code.Internal || error.details.length > 0) throw error;
    throw toConnectError(MALFORMED, request.contextValues.get(EXCHANGE)!.arrival.requestId);
  });
};

function routeOperation(router: ConnectRouter, route: MethodEndpoint, intake: Intake): void {
  const unwrap = <T>(result: Result<T>, context: HandlerContext): T => {
    if (result.ok) return result.value;
    const exchange = context.values.get(EXCHANGE)!;
    exchange.state = "failed";
    const sent = exchange.unreadable && result.failure.reason === MALFORMED.failure.reason
      ? asInternal(result)
      : result;
    throw toAnswer(sent, exchange.arrival, route.module.name, intake);
  };
  const toWrite = (result: Result<unknown>, { values }: HandlerContext): Result<unknown> => {
    const { isJson, arrival } = values.get(EXCHANGE)!;
    return isJson ? writable(route.method, result, intake, arrival.requestId) : result;
  };
  const answer = async (request: unknown, context: HandlerContext): Promise<unknown> => {
    const exchange = context.values.get(EXCHANGE)!;
    exchange.state = "running";
    let { signal } = exchange;
    if (takesStream(route.method)) {
      const broken = new AbortController();
      request = failingAsResults(request as AsyncIterable<Message>, context, broken);
      signal = AbortSignal.any([signal, broken.signal]);
    }
    if (exchange.isJson && holdsMasks(route.method.input)) {
      const complete = (each: unknown): unknown => withMasks(route, each);
      request = takesStream(route.method) ? mapRequests(request, complete) : complete(request);
    }
    const call = { route, request, signal, timeoutMs: context.timeoutMs(), json: exchange.json, counted: true };
    if (exchange.settled) return unwrap(exchange.settled, context);
    const result = await admitCall(intake, exchange.arrival, call);
    return unwrap(answersWithStream(route.method) ? result : toWrite(result, context), context);
  };
  const once = async (request: unknown, context: HandlerContext): Promise<unknown> => {
    try {
      return await answer(request, context);
    } finally {
      const { arrival } = context.values.get(EXCHANGE)!;
      sendReply(arrival, { headers: context.responseHeader, trailers: context.responseTrailer }, intake.log);
    }
  };
  async function* stream(request: unknown, context: HandlerContext): AsyncIterable<unknown> {
    const exchange = context.values.get(EXCHANGE)!;
    const { arrival } = exchange;
    let headers: Headers | undefined = context.responseHeader;
    const send = (trailers?: Headers): void => {
      const before = [...headers ?? []].length;
      sendReply(arrival, { headers, trailers }, intake.log);
      exchange.streamHasHeaders ||= [...headers ?? []].length > before;
    };
    try {
      for await (const item of await answer(request, context) as ResultStream) {
        if (headers) send();
        headers = undefined;
        yield unwrap(toWrite(item, context), context);
      }
    } finally {
      send(context.responseTrailer);
    }
  }
  // The method's kind is known only at run time, and the implementation is chosen to match it.
  const implementation = (answersWithStream(route.method) ? stream : once) as never;
  router.rpc(route.method, implementation, { readMaxBytes: intake.maxBytesOf(route.method) });
}

/** Keeps what goes wrong with a stream of requests from being taken for an error of the handler that reads it. */
async function* failingAsResults(
  requests: AsyncIterable<Message>,
  { values, protocolName }: HandlerContext,
  broken: AbortController,
): AsyncIterable<Message> {
  try {
    yield* requests;
  } catch (error) {
    if (error instanceof ConnectError) {
      if (error.code !== Code.Internal) throw new FailureError(fromConnectError(error));
      // Only the guard's errors have details. The others are from the library's decoder.
      const guarded = error.details.length > 0;
      values.get(EXCHANGE)!.unreadable = guarded || protocolName !== "connect";
      throw new FailureError(guarded ? malformed(error.rawMessage) : MALFORMED);
    }
    // The connection broke, which a read can learn before the request's signal does.
    broken.abort();
    throw new FailureError(CANCELLED);
  }
}

/** The library answers 500 both to a request that it cannot decode and for a response that it cannot encode. */
async function explainLibraryError(
  response: UniversalServerResponse,
  exchange: Exchange,
  intake: Intake,
): Promise<Failed> {
  if (exchange.state === "decoding") return MALFORMED;
  return intake.hide(
    new TextDecoder().decode(await readAllBytes(response.body!, Infinity)),
    exchange.arrival.requestId,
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
