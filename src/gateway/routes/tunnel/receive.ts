import type { MessageInitShape } from "@bufbuild/protobuf";
import { CANCELLED } from "../../../mediator/time/cancellation.ts";
import { fail, type Failed, FailureError, isFailed } from "../../../mediator/values/result.ts";
import type { Arrival } from "../../identity/client-wire.ts";
import { MALFORMED } from "../../intake/body/message-size.ts";
import type { Intake } from "../../intake/intake.ts";
import { pathOf } from "../../intake/router.ts";
import type { PathTable } from "../../paths/table.ts";
import type { RequestPart, ResponsePartSchema } from "../../rpc/standard/gen/tenon/routes/v1/routes_pb.ts";
import type { Outgoing } from "../outgoing.ts";
import { type RouteHandler, takesBody } from "../route-table.ts";
import { runRoute } from "../run-route.ts";
import { PART_BYTES, partsOf } from "./parts.ts";

export interface TunnelCall {
  readonly parts: AsyncIterator<RequestPart> | Iterator<RequestPart>;
  readonly arrival: Arrival;
  readonly signal: AbortSignal;
}

/** Answers a request that another process has passed on. It throws a `FailureError`. */
export type Tunnel = (call: TunnelCall) => AsyncIterable<MessageInitShape<typeof ResponsePartSchema>>;

const NO_ROUTE = fail("NOT_FOUND", "NO_SUCH_ROUTE", "The process that hosts the module has no such route");
const FROM_PAGE = fail("PERMISSION_DENIED", "ORIGIN_NOT_ALLOWED", "This method is for the application's own processes");

/** The other process has the same `maxResponseBytes`, unless its settings differ. */
export function createTunnel(intake: Intake, table: PathTable<RouteHandler>, maxResponseBytes: number): Tunnel {
  const size = Math.min(PART_BYTES, maxResponseBytes >>> 1);

  const run = async ({ parts, arrival, signal }: TunnelCall): Promise<Outgoing | Failed> => {
    // A page could read the response's cookies in a message.
    if ((arrival.headers.get("origin") ?? arrival.headers.get("sec-fetch-site")) !== null) return FROM_PAGE;
    const first = await intake.bodyTimer.race(Promise.resolve(parts.next()));
    if (isFailed(first)) return first;
    if (first.done || !/^https?:\/\/[^/?#]+\//.test(first.value.url) || !URL.canParse(first.value.url)) {
      return MALFORMED;
    }
    const { method, url, declaredBytes } = first.value;
    const match = table.find(method, pathOf(url));
    if (!match) return NO_ROUTE;
    const parameters = match.parameters();
    if (!parameters.ok) return parameters;
    return await runRoute(intake, {
      route: match.entry.route,
      parameters: parameters.value,
      method,
      url,
      arrival,
      client: { signal },
      body: takesBody(method) ? bodyOf(first.value, parts) : undefined,
      declaredBytes: Number(declaredBytes),
      fromPeer: true,
    });
  };

  return async function* (call) {
    const answer = await run(call);
    if (isFailed(answer)) throw new FailureError(answer);
    const { status, body } = answer;
    const headers = [...answer.headers].map(([name, value]) => ({ name, value }));
    const small = !body || (body instanceof Uint8Array && body.length <= size);
    yield { status, headers, whole: small, data: small ? body ?? undefined : undefined };
    if (small) return;
    for await (const chunk of body instanceof Uint8Array ? [body] : body) yield* partsOf(chunk, size);
  };
}

async function* bodyOf(first: RequestPart, parts: TunnelCall["parts"]): AsyncIterator<Uint8Array> {
  for (let part = first;;) {
    if (part.data.length > 0) yield part.data;
    if (part.end) return;
    const step = await parts.next();
    if (step.done) throw new FailureError(CANCELLED);
    part = step.value;
  }
}
