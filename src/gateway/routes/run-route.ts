import { anyone } from "../../mediator/features/access/rules.ts";
import { Exchange } from "../../mediator/features/routes/exchange.ts";
import { responseOf } from "../../mediator/features/routes/responses.ts";
import { Cancellation, type Requester } from "../../mediator/time/cancellation.ts";
import { type Failed, isFailed } from "../../mediator/values/result.ts";
import type { Arrival } from "../identity/client-wire.ts";
import type { IncomingBody } from "../intake/body/incoming-body.ts";
import { tooLarge } from "../intake/body/plain-body.ts";
import { routeRequest } from "../intake/body/route-request.ts";
import { StreamedBody } from "../intake/body/streamed-body.ts";
import type { Intake } from "../intake/intake.ts";
import type { Parameters } from "../paths/parameters.ts";
import { type Outgoing, toOutgoing } from "./outgoing.ts";

export type ServedRoute = Intake["httpRoutes"][number];

/** A request that has found its route, from a client or through another process. */
export interface RouteCall {
  readonly route: ServedRoute;
  readonly parameters: Parameters;
  readonly method: string;
  readonly url: string;
  readonly arrival: Arrival;
  readonly client: Requester;
  readonly body: AsyncIterator<Uint8Array> & Partial<Pick<IncomingBody, "discard" | "gone">> | undefined;
  /** The `Content-Length`, or 0. */
  readonly declaredBytes: number;
  /** Whether it came as a call between processes, which may vouch for its client. */
  readonly fromPeer?: boolean;
}

/** Every route's way through the intake. It never rejects. */
export async function runRoute(intake: Intake, call: RouteCall): Promise<Outgoing | Failed> {
  const { route, arrival } = call;
  arrival.anySite = route.spec.anySite;
  arrival.lenient = route.spec.access === anyone;
  const exchange = openExchange(intake, call);
  const answer = await intake.admit(arrival, async (visit) => {
    const result = await visit.fetch(route, call.parameters, exchange);
    const response = responseOf(result);
    exchange.answer(response);
    // Only a failure can be without a response.
    return response
      ? await toOutgoing(response, { intake, exchange, origin: visit.origin, name: route.info.name, body: call.body })
      : result as Failed;
  }, call.fromPeer ? route.module : undefined).catch((error) => intake.hide(error, arrival.requestId));
  if (isFailed(answer)) exchange.end(answer);
  else if (!(answer.body instanceof ReadableStream)) exchange.end();
  return answer;
}

function openExchange({ bodyTimer, arriving, watchlist, maxBodyBytes }: Intake, call: RouteCall): Exchange {
  const { route, method, url, declaredBytes, client } = call;
  const lifetime = new Cancellation({ client }, watchlist);
  const unwatch = lifetime.watch();
  lifetime.onCancel(() => (unwatch(), call.body?.discard?.()));
  // The process that has the handler sets the limit, and refuses only after access.
  const maxBytes = route.remote ? Infinity : route.spec.maxBodyBytes ?? maxBodyBytes;
  const body = call.body && new StreamedBody(call.body, { maxBytes, declaredBytes, bodyTimer, lifetime });
  return new Exchange({
    method,
    url,
    body,
    declaredBytes,
    oversized: declaredBytes > maxBytes ? tooLarge(maxBytes) : undefined,
    toRequest: (headers, signal) => routeRequest({ url, method, headers, signal, body, arriving }),
  }, lifetime);
}
