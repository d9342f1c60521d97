import type { Mediator } from "../../mediator/dispatch/mediator.ts";
import { CANCELLED } from "../../mediator/time/cancellation.ts";
import type { Watchlist } from "../../mediator/time/watchlist.ts";
import { fail, type Failed, internalError } from "../../mediator/values/result.ts";
import { refusal } from "../graphql/execute/errors.ts";
import { createGraphqlEndpoint, type GraphqlEndpointOptions } from "../graphql/serve/endpoint.ts";
import { type Arrival, requestIdOf } from "../identity/identify.ts";
import { createRpcEndpoint, type RpcEndpoint, type RpcOptions } from "../rpc/serve/endpoint.ts";
import { rpcRefusal, serveOverFetch } from "../rpc/serve/fetch.ts";
import { ArrivingBytes } from "./body/arriving-bytes.ts";
import { BodyTimer } from "./body/body-timer.ts";
import { discardUntouched } from "./body/plain-body.ts";
import { corsHeaders, isCrossOrigin } from "./cross-origin.ts";
import { headerCheck } from "./header-size.ts";
import { OpenStreams } from "./open-streams.ts";

export type Probe = "live" | "ready" | "startup";

export interface RequestLimits {
  readonly values: number;
  readonly nesting: number;
  readonly bodyTimeoutMs: number;
  readonly headerBytes: number;
  readonly arrivingBytes: number;
  readonly streams: number;
}

export interface GatewayOptions extends
  Omit<
    GraphqlEndpointOptions & RpcOptions,
    "isReady" | "messageLimits" | "bodyTimer" | "arriving" | "checkHeaderSize" | "streams"
  > {
  readonly requestLimits: RequestLimits;
  readonly watchlist: Watchlist | undefined;
  readonly mediator: Mediator;
  readonly corsOrigins: readonly string[];
  /** Whether the application passes a probe, and what it may tell of its dependencies. */
  probe(
    probe: Probe,
    options: { report: boolean },
  ): Promise<{ readonly ok: boolean; readonly checks?: Readonly<Record<string, string>> }>;
}

/** What `Deno.serve` passes beside the request. */
export interface ConnectionInfo {
  readonly remoteAddr?: { readonly transport?: string; readonly hostname?: string };
}

export interface Gateway {
  /** GraphQL, Connect, gRPC-Web and the probes. */
  readonly fetch: (request: Request, info?: ConnectionInfo) => Promise<Response>;
  /** For a listener that can carry native gRPC. */
  readonly rpc: RpcEndpoint;
}

const GRAPHQL_PATH = /^(?:\/(v[^/]*))?\/graphql$/i;
const PROBE_PATH = /^\/health\/(live|ready|startup)$/;
const FOREIGN = fail(
  "PERMISSION_DENIED",
  "ORIGIN_NOT_ALLOWED",
  "This site may not call the API. Add it to TENON_CORS_ORIGINS.",
);
const BAD_HOST = fail("INVALID_ARGUMENT", "HOST_MALFORMED", "The Host header does not name a host");

/** Routes requests to the transports, which translate them for the mediator. */
export function createGateway(options: GatewayOptions): Gateway {
  const { mediator, corsOrigins, probe, admission } = options;
  const { requestLimits } = options;
  const shared = {
    ...options,
    messageLimits: requestLimits,
    bodyTimer: new BodyTimer(requestLimits.bodyTimeoutMs, options.watchlist),
    arriving: new ArrivingBytes(requestLimits.arrivingBytes),
    checkHeaderSize: headerCheck(requestLimits.headerBytes),
    streams: new OpenStreams(requestLimits.streams),
  };
  const graphql = createGraphqlEndpoint(shared);
  const rpc = createRpcEndpoint({ ...shared, isReady: async () => (await probe("ready", { report: false })).ok });

  const route = async (request: Request, path: string, arrival: Arrival): Promise<Response> => {
    const graphqlPath = GRAPHQL_PATH.exec(path);
    if (graphqlPath) {
      const refused = admission.enter();
      if (refused) return refusal(refused, arrival);
      try {
        return await graphql(request, arrival, graphqlPath[1]);
      } finally {
        admission.leave();
      }
    }
    const probePath = PROBE_PATH.exec(path);
    if (!probePath) return await serveOverFetch(rpc, request, path, arrival);
    const { ok, checks } = await probe(probePath[1] as Probe, { report: true });
    return Response.json({ status: ok ? "ok" : "unavailable", checks }, {
      status: ok ? 200 : 503,
      headers: { "cache-control": "no-store" },
    });
  };

  const hasValidHost = hostChecker();
  const fetch: Gateway["fetch"] = async (request, info) => {
    const { headers } = request;
    const requestId = requestIdOf(headers);
    const path = pathOf(request.url);
    const refuse = (failed: Failed, status?: number): Response =>
      GRAPHQL_PATH.test(path)
        ? refusal(failed, { headers, requestId }, status)
        : rpcRefusal(request, failed, requestId, status);
    if (!hasValidHost(request)) return (discardUntouched(request, shared), refuse(BAD_HOST));
    const crossOrigin = isCrossOrigin(request);
    const cors = crossOrigin ? corsHeaders(request, corsOrigins) : [];
    const oversized = shared.checkHeaderSize?.(headers, request.url);
    let response: Response;
    try {
      if (!cors) response = refuse(FOREIGN);
      else if (crossOrigin && request.method === "OPTIONS") response = new Response(null, { status: 204 });
      else if (oversized) response = refuse(oversized, 431);
      else response = await route(request, path, { headers, requestId, peer: info?.remoteAddr?.hostname });
    } catch (error) {
      const left = request.signal.aborted && error === request.signal.reason;
      if (!left) mediator.log.error("The gateway failed", { requestId, error });
      response = refuse(left ? CANCELLED : internalError(requestId));
    }
    // The headers of a WebSocket's handshake cannot be changed.
    if (response.status === 101) return response;
    discardUntouched(request, shared);
    response.headers.set("x-request-id", requestId);
    for (const [name, value] of cors ?? []) response.headers.set(name, value);
    if (corsOrigins.length > 0) response.headers.append("vary", "Origin");
    return response;
  };
  return { fetch, rpc };
}

/** The runtime makes the URL by joining `Host` and the path unchecked, so a `Host` with a slash would choose the route. */
function hostChecker(): (request: Request) => boolean {
  // Any path parses, so only an origin other than the last good one is parsed.
  let lastOrigin: string | undefined;
  return ({ headers, url }) => {
    if (/[/\\?#]/.test(headers.get("host") ?? "")) return false;
    const origin = url.slice(0, url.indexOf("/", url.indexOf("//") + 2));
    if (origin !== lastOrigin && !URL.canParse(url)) return false;
    lastOrigin = origin;
    return true;
  };
}

/** The path of an absolute URL without a trailing slash. It is much cheaper than `new URL`. */
export function pathOf(url: string): string {
  const start = url.indexOf("/", url.indexOf("//") + 2);
  const query = url.indexOf("?", start);
  const end = query < 0 ? url.length : query;
  return url.slice(start, end - start > 1 && url[end - 1] === "/" ? end - 1 : end);
}
