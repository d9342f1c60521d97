import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import type { Result } from "../../../mediator/values/result.ts";
import type { Arrival } from "../../identity/client-wire.ts";
import type { Intake } from "../../intake/intake.ts";
import type { VisitOptions } from "../../intake/visit.ts";

interface Call extends VisitOptions {
  readonly route: MethodEndpoint;
  readonly request: unknown;
}

/** Every RPC's way through the intake. It never rejects. */
export function admitCall(intake: Intake, arrival: Arrival, call: Call): Promise<Result<unknown>> {
  const { route, request } = call;
  return intake.admit(arrival, (visit) => visit.dispatch(route.method, request, call), route.module)
    .catch((error) => intake.hide(error, arrival.requestId));
}
