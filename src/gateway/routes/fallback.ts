import type { Awaitable, Failed } from "../../mediator/values/result.ts";
import { withoutToken } from "../dapr/token.ts";
import { requestIdOf } from "../identity/identify.ts";
import { discardUntouched } from "../intake/body/plain-body.ts";
import type { Intake } from "../intake/intake.ts";
import { problemResponse } from "../intake/problem.ts";
import type { ConnectionInfo, Fetch } from "../intake/router.ts";

/** Hands a request to an application's own handler as it came. It counts as in flight, so that stopping waits for it. */
export function fallbackTo(
  intake: Intake,
  handle: (request: Request, info: ConnectionInfo | undefined) => Awaitable<Response>,
): Fetch {
  const { admission } = intake;
  return async (request, info) => {
    // The headers cannot be read once the request has become a WebSocket.
    const requestId = requestIdOf(request.headers);
    const refuse = (
      failed: Failed,
    ): Response => (discardUntouched(request, intake), problemResponse(failed, { requestId, intake }));
    const busy = admission.enter();
    if (busy) return refuse(busy);
    try {
      const response = await handle(withoutToken(request), info);
      if (response instanceof Response) return response;
      throw new TypeError("The application's fallback must return a Response.");
    } catch (error) {
      return refuse(intake.hide(error, requestId, "The fallback failed"));
    } finally {
      admission.leave();
    }
  };
}
