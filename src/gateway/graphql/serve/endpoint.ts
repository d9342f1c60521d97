import type { ExecutionResult, GraphQLSchema } from "graphql";
import { createYoga, type YogaServerInstance } from "graphql-yoga";
import { type Awaitable, fail, type Failed, isFailed } from "../../../mediator/values/result.ts";
import { chooseVersion, type HeaderList, versionHeaders, withHeaders } from "../../contracts/api-versions.ts";
import { largestUpload } from "../../contracts/upload-limits.ts";
import type { Arrival } from "../../identity/client-wire.ts";
import { plainResponse, tooLarge } from "../../intake/body/plain-body.ts";
import { isLinked } from "../../intake/cross-origin.ts";
import type { Intake } from "../../intake/intake.ts";
import type { HttpTransport } from "../../intake/router.ts";
import type { Visit } from "../../intake/visit.ts";
import { useDeferringExecutor } from "../defer/executor.ts";
import { usePlainExecutor } from "../defer/plain-executor.ts";
import { useDefer } from "../defer/plugin.ts";
import { createContext, type GraphqlContext } from "../execute/context.ts";
import { maskError, useErrorFormat } from "../execute/error-format.ts";
import { refusal } from "../execute/errors.ts";
import { useLeftOut } from "../execute/left-out.ts";
import { useAllowList, useAutomaticPersistedQueries } from "../execute/persisted-queries.ts";
import { parserCaches, useOnlyValidQueries } from "../execute/query-cache.ts";
import { asksForTrace, useTracing } from "../federation/tracing.ts";
import { useAnswerSize } from "../guards/answer-size.ts";
import { type GraphqlLimits, useGuards } from "../guards/guards.ts";
import { useSubscriptionLimit } from "../guards/subscription-limit.ts";
import type { GraphqlOptions } from "../schema/options.ts";
import { useFiles, useFileVariables } from "../uploads/plugin.ts";
import { serveUpload, type Upload } from "../uploads/upload.ts";
import { useBatchRules, useBatchTurns } from "./batch.ts";
import { DirectPath, type Stock } from "./direct.ts";
import { useMultipart } from "./multipart.ts";
import { checkValues, isMultipart, refuseFormat, throughYoga, useHttpRules } from "./over-http.ts";
import { useSubscriptionReplies } from "./replies.ts";
import { acceptWebSocket, SOCKET_FORMATS, type SocketLimits, type Upgrade } from "./web-socket.ts";

export interface GraphqlEndpointOptions {
  readonly schemas: ReadonlyMap<number, GraphQLSchema>;
  readonly defaultVersion: number;
  readonly plugins: GraphqlOptions["plugins"];
  /** Whether a router may ask for the timings of an operation's fields. */
  readonly tracing: boolean;
  readonly limits: GraphqlLimits;
  readonly maxDeferred: number;
  readonly socketLimits: SocketLimits;
  readonly cacheBytes: number;
  /** Whether known operations run by their plans, and skip the steps of Yoga that no plugin takes part in. */
  readonly direct: boolean;
  /** The only queries that may run, by their ids. */
  readonly allowList: ReadonlyMap<string, string> | undefined;
  readonly upgrade: Upgrade | undefined;
  /** Renders GraphiQL, where that is on. */
  readonly graphiql: (() => Promise<string>) | undefined;
}

type Yoga = YogaServerInstance<GraphqlContext, Record<never, never>>;

interface Version {
  readonly schema: GraphQLSchema;
  readonly yoga: Yoga;
  readonly direct: DirectPath | undefined;
  readonly headers: HeaderList;
}

const PLAIN_PATH = "/graphql";
const PATH = /^(?:\/(v[^/]*))?\/graphql$/i;
const NO_SOCKET = fail("INVALID_ARGUMENT", "PROTOCOL_UNSUPPORTED", 'A WebSocket must speak "graphql-transport-ws"');

export function isGraphqlPath(path: string): boolean {
  return path === PLAIN_PATH || PATH.test(path);
}

export function graphqlTransport(intake: Intake, options: GraphqlEndpointOptions): HttpTransport {
  const { routes, log, maxBodyBytes } = intake;
  const { schemas, graphiql, upgrade, limits, cacheBytes, plugins = [] } = options;
  const supported = [...schemas.keys()];
  const persisted = options.allowList ? useAllowList(options.allowList) : useAutomaticPersistedQueries(cacheBytes);
  const hasUploads = largestUpload(routes) > 0;
  const unversioned = versionHeaders(routes, undefined);
  const versions = new Map([...schemas].map(([version, schema]): [number, Version] => {
    const direct = options.direct ? new DirectPath(intake, { limits, cacheBytes, persisted, plugins }) : undefined;
    const caches = parserCaches(cacheBytes);
    const yoga: Yoga = createYoga<GraphqlContext>({
      schema,
      graphqlEndpoint: "*",
      plugins: [
        persisted,
        ...hasUploads ? [useFileVariables()] : [],
        useGuards(intake, limits),
        useBatchTurns(),
        ...hasUploads ? [useFiles()] : [],
        useOnlyValidQueries(caches),
        useDeferringExecutor(),
        ...direct?.plugins ?? [],
        ...options.tracing ? [useTracing()] : [],
        useLeftOut(),
        useAnswerSize(limits.answerBytes),
        ...plugins,
        ...plugins.length > 0 ? [usePlainExecutor()] : [],
        useDefer(intake, options.maxDeferred),
        useSubscriptionLimit(intake.streams),
        useSubscriptionReplies(log),
        useMultipart(),
        useHttpRules(),
        useBatchRules(intake, limits),
        useErrorFormat(),
      ],
      batching: { limit: limits.batch },
      maskedErrors: { maskError: (error, _message, _isDev, context) => maskError(error, context, log) },
      parserAndValidationCache: caches,
      maxRequestBodySize: maxBodyBytes,
      fetchAPI: { Request, Response, ReadableStream, TransformStream, URL, TextEncoder },
      // The router does these for every protocol.
      cors: false,
      requestId: false,
      logging: false,
      graphiql: false,
      landingPage: false,
      multipart: false,
      // Yoga answers any URL that ends in this as a health check, and no URL has a space.
      healthCheckEndpoint: " ",
    });
    return [version, { schema, yoga, direct, headers: versionHeaders(routes, version) }];
  }));

  const route = (request: Request, arrival: Arrival, version: Version): Awaitable<Response | Failed> => {
    const { yoga, schema } = version;
    const { method, headers } = request;
    if (method === "GET" && upgrade && headers.get("upgrade")?.toLowerCase() === "websocket") {
      if (!headers.get("sec-websocket-protocol")?.includes("graphql-transport-ws")) {
        return refusal(NO_SOCKET, arrival);
      }
      const { url } = request;
      return acceptWebSocket(request, arrival, {
        intake,
        upgrade,
        schema,
        limits: options.socketLimits,
        async run(params, visit, signal) {
          const context = { ...createContext(visit, { signal }, intake), log: yoga.log, waitUntil: () => {} };
          context.exchange.formats = SOCKET_FORMATS;
          try {
            const request = new Request(url, { method: "POST", signal });
            return await yoga.getResultForParams({ params, request }, context) as ExecutionResult;
          } catch (error) {
            return { errors: [maskError(error, context, log)] };
          }
        },
      });
    }
    if (method === "GET" && graphiql && headers.get("accept")?.includes("text/html")) {
      return graphiql().then((page) => plainResponse(page, "text/html; charset=utf-8"));
    }
    const hasBody = method === "POST" || method === "QUERY";
    const takesUploads = hasUploads && method === "POST";
    const unsupported = hasBody && refuseFormat(arrival, takesUploads);
    if (unsupported) return unsupported;
    if (takesUploads && isMultipart(arrival)) {
      return intake.admit(
        arrival,
        (visit) => serveUpload(request, intake, (plain, upload) => execute(plain, arrival, version, visit, upload)),
      );
    }
    if (hasBody && Number(headers.get("content-length")) > maxBodyBytes) {
      return tooLarge(maxBodyBytes);
    }
    return intake.admit(arrival, (visit) => execute(request, arrival, version, visit));
  };

  const execute = async (
    request: Request,
    arrival: Arrival,
    { yoga, direct }: Version,
    visit: Visit,
    upload?: Upload,
  ): Promise<Response | Failed> => {
    const { method } = request;
    const body = method === "POST" || method === "QUERY" ? await intake.read(request) : undefined;
    if (body && isFailed(body)) return body;
    const refused = body && checkValues(body, intake);
    if (refused) return refused;
    const context = createContext(visit, request, intake);
    if (upload) context.exchange.upload = upload;
    const stock: Stock = (onRequest) =>
      throughYoga(
        (copy, formats) => {
          context.exchange.formats = formats;
          onRequest?.(copy);
          return yoga.fetch(copy, context);
        },
        request,
        body,
        arrival,
      );
    const isPlain = !upload && !(options.tracing && asksForTrace(request));
    return await (direct && isPlain ? direct.serve(request, body, context, stock) : stock());
  };

  const serve: HttpTransport["serve"] = async (request, arrival, path) => {
    // Asked first, since a WebSocket's handshake is not admitted: each of its operations is.
    const busy = intake.admission.refusal;
    if (busy) return busy;
    const { url } = request;
    const asked = url.includes("?") ? new URL(url).searchParams.getAll("api-version") : [];
    const inPath = path !== PLAIN_PATH && PATH.exec(path)![1];
    if (inPath) asked.push(inPath);
    const inHeader = request.headers.get("x-api-version");
    if (inHeader) asked.push(inHeader);
    const version = chooseVersion(asked, supported, options.defaultVersion);
    if (!version.ok) return withHeaders(refusal(version, arrival), unversioned);
    const chosen = versions.get(version.value)!;
    const isGet = request.method === "GET";
    if (isGet && isLinked(request.headers)) arrival.foreign = true;
    const answer = await route(request, arrival, chosen);
    const response = isFailed(answer) ? refusal(answer, arrival, undefined, intake) : answer;
    if (response.status === 101) return response;
    // Answers depend on the token, the tenant and the version, which a cache in between does not know.
    if (isGet && !response.headers.has("cache-control")) response.headers.set("cache-control", "private, no-cache");
    return withHeaders(response, chosen.headers);
  };
  return { serves: isGraphqlPath, serve, refuse: refusal };
}
