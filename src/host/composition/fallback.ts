import type { Intake } from "../../gateway/intake/intake.ts";
import type { Fetch } from "../../gateway/intake/router.ts";
import { fallbackTo } from "../../gateway/routes/fallback.ts";
import type { Mediator } from "../../mediator/dispatch/mediator.ts";
import type { Application } from "../application.ts";
import { outsideCall, type OutsideCalls } from "./outside-calls.ts";

/** An application's fallback with its `call`. A request that was let in can still make calls while the server stops. */
export function fallbackOf(handle: NonNullable<Application["fallback"]>, mediator: Mediator, intake: Intake): Fetch {
  const [within, afterwards] = [outsideCall(mediator), outsideCall(mediator, intake.admission)];
  return fallbackTo(intake, async (request, info) => {
    let answered = false;
    const call: OutsideCalls["call"] = (...args) => (answered ? afterwards : within)(...args);
    try {
      return await handle(request, { remoteAddr: info?.remoteAddr, call });
    } finally {
      answered = true;
    }
  });
}
