// What a Dapr sidecar calls. It drops an event after a 404, and takes any 2xx that does not say otherwise for success.
import { fail, type Failed, isFailed } from "../../mediator/values/result.ts";
import { httpStatusOf } from "../intake/http-status.ts";
import type { Intake } from "../intake/intake.ts";
import type { HttpTransport } from "../intake/router.ts";
import { hasToken, headersWithoutToken } from "./token.ts";

export const SUBSCRIBE_PATH = "/dapr/subscribe";
export const EVENTS_PATH = "/dapr/events";

export interface Subscriber {
  /** `APP_API_TOKEN`. Only development goes without. */
  readonly token: string | undefined;
  readonly maxBytes: number;
  /** What the sidecar is to subscribe to. Newer ones say which app id they have. */
  subscriptions(appId: string | null): readonly unknown[];
  /** Answers whether the event has been stored. `routed` is what follows `EVENTS_PATH`. Absent without consumers. */
  accept?(body: Uint8Array, headers: Headers, routed: string, ...signals: AbortSignal[]): Promise<boolean>;
}

const STOPPING_MS = 2000;

const WRONG_TOKEN = fail(
  "UNAUTHENTICATED",
  "APP_TOKEN_INVALID",
  "The header dapr-api-token is not APP_API_TOKEN. Give this process and its sidecar the same one, and restart both.",
);
const INVOKED = fail("PERMISSION_DENIED", "NOT_A_DELIVERY", "Events are taken from pub/sub, and not from calls.");
const NO_ROUTE = fail(
  "UNAVAILABLE",
  "NOT_A_DELIVERY",
  `No events are taken here. Subscribe the route ${EVENTS_PATH}, for an app id that hosts consumers.`,
);
const WRONG_METHOD = fail("UNIMPLEMENTED", "METHOD_NOT_ALLOWED", `Use GET ${SUBSCRIBE_PATH} or POST ${EVENTS_PATH}`);
const NOT_STORED = fail("UNAVAILABLE", "NOT_STORED", "The event has not been stored. Send it again.");

export function isDaprPath(path: string): boolean {
  return path === SUBSCRIBE_PATH || path === EVENTS_PATH || path.startsWith(`${EVENTS_PATH}/`);
}

/**
 * `own` goes before the application's paths. `stray` goes after them, and keeps a delivery to any other path from a
 * 404. A fallback is left those outside `/dapr`, which may be its own subscriptions.
 */
export function daprTransports(
  intake: Intake,
  subscriber: Subscriber,
  hasFallback: boolean,
): Readonly<Record<"own" | "stray", HttpTransport>> {
  const { admission, log, stopping } = intake;
  const { token, maxBytes, accept } = subscriber;
  // A write that is under way when the server stops still gets its answer.
  const stopped = new AbortController();
  stopping.addEventListener("abort", () => {
    const timer = setTimeout(() => stopped.abort(), STOPPING_MS);
    void admission.close().then(() => clearTimeout(timer));
  });
  const logged = new Set<string>();
  /** Anyone can cause these, so each is logged once. */
  const report = (failed: Failed, fix = ""): Failed => {
    const { reason, message } = failed.failure;
    if (!logged.has(reason)) log.error("A request from Dapr was refused", { reason, cause: message + fix });
    logged.add(reason);
    return failed;
  };

  const deliver = async (request: Request, path: string): Promise<Response | Failed> => {
    if (!accept) return report(NO_ROUTE);
    const busy = admission.enter();
    if (busy) return busy;
    try {
      const body = await intake.read(request, maxBytes);
      if (isFailed(body)) {
        return body.failure.reason === "BODY_TOO_LARGE" ? report(body, ". Raise DAPR_MAX_MESSAGE_BYTES.") : body;
      }
      const headers = headersWithoutToken(request.headers);
      const routed = path.slice(EVENTS_PATH.length + 1);
      const stored = await accept(body, headers, routed, request.signal, stopped.signal);
      return stored ? Response.json({ status: "SUCCESS" }) : NOT_STORED;
    } finally {
      admission.leave();
    }
  };

  const own: HttpTransport = {
    serves: isDaprPath,
    // A message's own headers come as those of its delivery, and one may be named Origin.
    originRules: () => ({ methods: [], anySite: token !== undefined }),
    async serve(request, _arrival, path) {
      const { method, headers } = request;
      if (!hasToken(headers, token)) return report(WRONG_TOKEN);
      // The sidecar adds the token also to what other applications, or an ingress, send through it.
      if (headers.has("dapr-caller-app-id")) return INVOKED;
      if (method !== (path === SUBSCRIBE_PATH ? "GET" : "POST")) return WRONG_METHOD;
      // Also under overload, since the sidecar asks only once.
      if (path === SUBSCRIBE_PATH) return Response.json(subscriber.subscriptions(headers.get("dapr-app-id")));
      return await deliver(request, path);
    },
    refuse: retry,
  };
  const stray: HttpTransport = {
    serves: (path, { method, headers }) =>
      method === "POST" && headers.has("pubsubname") && (!hasFallback || path.startsWith("/dapr/")),
    serve: ({ headers }) => Promise.resolve(hasToken(headers, token) ? report(NO_ROUTE) : NO_ROUTE),
    refuse: retry,
  };
  return { own, stray };
}

/** The sidecar logs the body of a failure. */
function retry(failed: Failed, _arrival: unknown, status: number = httpStatusOf(failed)): Response {
  const { reason, message } = failed.failure;
  return Response.json({ status: "RETRY", reason, message }, { status });
}
