import { CANCELLED } from "../../mediator/time/cancellation.ts";
import { fail, type Failed, isFailed } from "../../mediator/values/result.ts";
import type { Arrival } from "../identity/client-wire.ts";
import { requestIdOf } from "../identity/identify.ts";
import { discardUntouched } from "./body/plain-body.ts";
import { corsHeaders, expose, isCrossOrigin, isListed } from "./cross-origin.ts";
import type { Intake } from "./intake.ts";
import { problemResponse } from "./problem.ts";
import { applyReply } from "./replies.ts";

/** A protocol on the HTTP port. It decodes, dispatches through the intake, and encodes. */
export interface HttpTransport {
  /** `path` has no query and no trailing slash. */
  serves(path: string, request: Request): boolean;
  /** For a transport whose paths each have their own methods and headers. Asked of a request from another origin. */
  originRules?(request: Request, path: string): { readonly methods: readonly string[]; readonly anySite: boolean };
  /** A failure that it returns goes to `refuse`. */
  serve(request: Request, arrival: Arrival, path: string): Promise<Response | Failed>;
  /** A failure in this protocol's form. `status` is given where HTTP has a better one than the failure's code. */
  refuse(
    failed: Failed,
    arrival: Pick<Arrival, "requestId"> & { readonly headers: Headers },
    status?: number,
  ): Response;
}

/** What `Deno.serve` passes beside the request. */
export interface ConnectionInfo {
  readonly remoteAddr?: { readonly transport?: string; readonly hostname?: string };
}

export type Fetch = (request: Request, info?: ConnectionInfo) => Promise<Response>;

const FOREIGN = fail(
  "PERMISSION_DENIED",
  "ORIGIN_NOT_ALLOWED",
  "This site may not call the API. Add it to TENON_CORS_ORIGINS.",
);
const BAD_HOST = fail("INVALID_ARGUMENT", "HOST_MALFORMED", "The Host header does not name a host");

/**
 * Checks a request's host, origin and headers, and hands it to the first of `transports` that serves its path.
 * Without `fallback`, the last one must serve every path.
 */
export function createRouter(intake: Intake, transports: readonly HttpTransport[], fallback?: Fetch): Fetch {
  const { origins } = intake;
  const hasValidHost = hostChecker();
  return async (request, info) => {
    const { headers } = request;
    const requestId = requestIdOf(headers);
    const path = pathOf(request.url);
    const transport = transports.find((each) => each.serves(path, request));
    const validHost = hasValidHost(request);
    if (!transport) {
      return validHost ? await fallback!(request, info) : problemResponse(BAD_HOST, { requestId, intake });
    }
    const crossOrigin = validHost && isCrossOrigin(request);
    const foreign = crossOrigin && !isListed(headers, origins);
    const arrival: Arrival = { headers, requestId, peer: info?.remoteAddr?.hostname, foreign, wire: undefined };
    const refuse = (failed: Failed, status?: number): Response =>
      transport.refuse(failed, { headers, requestId }, status);
    if (!validHost) return (discardUntouched(request, intake), refuse(BAD_HOST));
    const rules = crossOrigin ? transport.originRules?.(request, path) : undefined;
    const cors = crossOrigin ? corsHeaders(request, origins, rules?.methods) : [];
    const preflight = crossOrigin && request.method === "OPTIONS" &&
      (!rules || headers.has("access-control-request-method"));
    const oversized = intake.checkHeaderSize?.(headers, request.url);
    let response: Response;
    try {
      if (!cors && !rules?.anySite) response = refuse(FOREIGN);
      else if (preflight) response = new Response(null, { status: 204 });
      else if (oversized) response = refuse(oversized, 431);
      else {
        const answer = await transport.serve(request, arrival, path);
        response = isFailed(answer) ? refuse(answer) : answer;
      }
    } catch (error) {
      const left = request.signal.aborted && error === request.signal.reason;
      response = refuse(left ? CANCELLED : intake.hide(error, requestId));
    }
    // The headers of a WebSocket's handshake cannot be changed.
    const { status } = response;
    if (status === 101) return response;
    if (status === 401) intake.offerSchemes?.(response.headers, headers);
    discardUntouched(request, intake);
    response.headers.set("x-request-id", requestId);
    for (const [name, value] of cors ?? []) response.headers.set(name, value);
    const sent = arrival.wire?.streaming ? undefined : arrival.wire?.take(true);
    if (sent) applyReply(response.headers, sent);
    if (crossOrigin && (arrival.wire?.replied || rules) && !preflight) expose(response.headers);
    if (origins.length > 0) response.headers.append("vary", "Origin");
    return response;
  };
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
