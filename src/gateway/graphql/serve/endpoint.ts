import type { ExecutionResult, GraphQLSchema } from "graphql";
import { createYoga, type YogaServerInstance } from "graphql-yoga";
import type { Mediator } from "../../../mediator/dispatch/mediator.ts";
import { fail } from "../../../mediator/values/result.ts";
import { chooseVersion, type HeaderList, versionHeaders, withHeaders } from "../../contracts/api-versions.ts";
import type { Arrival, Identify } from "../../identity/identify.ts";
import type { Admission } from "../../intake/admission.ts";
import { checkJson } from "../../intake/body/message-size.ts";
import { type BodyLimits, readBody, tooLarge } from "../../intake/body/plain-body.ts";
import type { OpenStreams } from "../../intake/open-streams.ts";
import { createContext, type GraphqlContext } from "../execute/context.ts";
import { maskError, useErrorFormat } from "../execute/error-format.ts";
import { refusal } from "../execute/errors.ts";
import { useAllowList, useAutomaticPersistedQueries } from "../execute/persisted-queries.ts";
import { parserCaches, useOnlyValidQueries } from "../execute/query-cache.ts";
import { type GuardOptions, useGuards } from "../guards/guards.ts";
import { useSubscriptionLimit } from "../guards/subscription-limit.ts";
import type { GraphqlOptions } from "../schema/options.ts";
import { DirectPath } from "./direct.ts";
import { refuseFormat, throughYoga, useHttpRules } from "./over-http.ts";
import { acceptWebSocket, type Upgrade } from "./web-socket.ts";

export interface GraphqlEndpointOptions extends GuardOptions, BodyLimits {
  readonly mediator: Mediator;
  readonly identify: Identify;
  readonly schemas: ReadonlyMap<number, GraphQLSchema>;
  readonly defaultVersion: number;
  readonly plugins: GraphqlOptions["plugins"];
  readonly admission: Admission;
  readonly streams: OpenStreams;
  readonly maxSocketOperations: number;
  readonly maxUnsentBytes: number;
  readonly cacheBytes: number;
  /** Whether known operations may skip Yoga's plugin pipeline. They never do where the application has plugins. */
  readonly direct: boolean;
  /** The only queries that may run, by their ids. */
  readonly allowList: ReadonlyMap<string, string> | undefined;
  readonly stopping: AbortSignal;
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

/** `version` is what the path says, if anything. */
export type GraphqlEndpoint = (request: Request, arrival: Arrival, version: string | undefined) => Promise<Response>;

const NO_SOCKET = fail("INVALID_ARGUMENT", "PROTOCOL_UNSUPPORTED", 'A WebSocket must speak "graphql-transport-ws"');
const STATUS: Readonly<Record<string, number>> = { DEADLINE_EXCEEDED: 408, RESOURCE_EXHAUSTED: 413 };

export function createGraphqlEndpoint(options: GraphqlEndpointOptions): GraphqlEndpoint {
  const { mediator, identify, schemas, graphiql, upgrade, messageLimits } = options;
  const supported = [...schemas.keys()];
  const persisted = options.allowList
    ? useAllowList(options.allowList)
    : useAutomaticPersistedQueries(options.cacheBytes);
  // The guards limit the nesting of variables, and nothing walks the rest.
  const bodyLimits = { values: messageLimits.values, nesting: Infinity };
  const unversioned = versionHeaders(mediator.routes, undefined);
  const versions = new Map([...schemas].map(([version, schema]): [number, Version] => {
    const direct = options.direct && !options.plugins?.length
      ? new DirectPath({ ...options, persisted, log: mediator.log })
      : undefined;
    const added = direct ? [direct.plugin] : options.plugins ?? [];
    const caches = parserCaches(options.cacheBytes);
    const yoga: Yoga = createYoga<GraphqlContext>({
      schema,
      graphqlEndpoint: "*",
      plugins: [
        persisted,
        useGuards(options),
        useOnlyValidQueries(caches),
        ...added,
        useSubscriptionLimit(options.streams),
        useHttpRules(),
        useErrorFormat(),
      ],
      maskedErrors: { maskError: (error, _message, _isDev, context) => maskError(error, context, mediator.log) },
      parserAndValidationCache: caches,
      maxRequestBodySize: options.maxBodyBytes,
      fetchAPI: { Request, Response, ReadableStream, TransformStream, URL, TextEncoder },
      // The gateway does these for every protocol.
      cors: false,
      requestId: false,
      logging: false,
      graphiql: false,
      landingPage: false,
      multipart: false,
      // Yoga answers any URL that ends in this as a health check, and no URL has a space.
      healthCheckEndpoint: " ",
    });
    return [version, { schema, yoga, direct, headers: versionHeaders(mediator.routes, version) }];
  }));

  const serve = async (request: Request, arrival: Arrival, { yoga, schema, direct }: Version): Promise<Response> => {
    const { method, headers } = request;
    if (method === "GET" && upgrade && headers.get("upgrade")?.toLowerCase() === "websocket") {
      if (!headers.get("sec-websocket-protocol")?.includes("graphql-transport-ws")) {
        return refusal(NO_SOCKET, arrival);
      }
      const { url } = request;
      return acceptWebSocket(request, arrival, {
        ...options,
        upgrade,
        bodyLimits,
        schema,
        log: mediator.log,
        async run(params, origin, signal) {
          const context = {
            ...createContext(mediator, origin, { signal }, messageLimits),
            log: yoga.log,
            waitUntil: () => {},
          };
          try {
            const request = new Request(url, { method: "POST", signal });
            return await yoga.getResultForParams({ params, request }, context) as ExecutionResult;
          } catch (error) {
            return { errors: [maskError(error, context, mediator.log)] };
          }
        },
      });
    }
    if (method === "GET" && graphiql && headers.get("accept")?.includes("text/html")) {
      return new Response(await graphiql(), { headers: { "content-type": "text/html; charset=utf-8" } });
    }
    const hasBody = method === "POST" || method === "QUERY";
    const unsupported = hasBody && refuseFormat(arrival);
    if (unsupported) return unsupported;
    if (hasBody && Number(headers.get("content-length")) > options.maxBodyBytes) {
      return refusal(tooLarge(options.maxBodyBytes), arrival, 413);
    }
    const origin = await identify(arrival);
    if (!origin.ok) return refusal(origin, arrival);
    const context = createContext(mediator, origin.value, request, messageLimits);
    const stock = (body?: Uint8Array<ArrayBuffer>): Promise<Response> =>
      throughYoga((again) => yoga.fetch(again, context), request, body, arrival);
    if (!hasBody) return await stock();

    const bytes = await readBody(request, options);
    if (!(bytes instanceof Uint8Array)) return refusal(bytes, arrival, STATUS[bytes.failure.code]);
    const refused = checkJson(bytes, bodyLimits);
    if (refused) return refusal(refused, arrival, 413);
    return await (direct && method === "POST"
      ? direct.serve({ headers, bytes }, context, () => stock(bytes))
      : stock(bytes));
  };

  return async (request, arrival, pathVersion) => {
    const { url } = request;
    const asked = url.includes("?") ? new URL(url).searchParams.getAll("api-version") : [];
    for (const text of [pathVersion, request.headers.get("x-api-version")]) if (text) asked.push(text);
    const version = chooseVersion(asked, supported, options.defaultVersion);
    if (!version.ok) return withHeaders(refusal(version, arrival), unversioned);
    const chosen = versions.get(version.value)!;
    const isGet = request.method === "GET";
    const response = await serve(request, arrival, chosen);
    if (response.status === 101) return response;
    // Answers depend on the token, the tenant and the version, which a cache in between does not know.
    if (isGet && !response.headers.has("cache-control")) response.headers.set("cache-control", "private, no-cache");
    return withHeaders(response, chosen.headers);
  };
}
