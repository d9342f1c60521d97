import type { ConnectRouter, HandlerContext } from "@connectrpc/connect";
import { FailureError } from "../../../mediator/values/result.ts";
import type { Intake } from "../../intake/intake.ts";
import { MAX_PART_BYTES } from "../../routes/tunnel/parts.ts";
import type { Tunnel, TunnelCall } from "../../routes/tunnel/receive.ts";
import { toAnswer } from "../errors.ts";
import { RouteService } from "../standard/gen/tenon/routes/v1/routes_pb.ts";
import { EXCHANGE } from "./exchange.ts";
import { sendReply } from "./replies.ts";

/** `tenon.routes.v1`, through which another process reaches this one's HTTP routes. */
export function routeTunnel(router: ConnectRouter, tunnel: Tunnel, intake: Intake): void {
  async function* answer(parts: TunnelCall["parts"], context: HandlerContext): ReturnType<Tunnel> {
    const exchange = context.values.get(EXCHANGE)!;
    const { arrival, signal } = exchange;
    const reply = (): void =>
      sendReply(arrival, { headers: context.responseHeader, trailers: context.responseTrailer }, intake.log);
    exchange.state = "running";
    try {
      for await (const part of tunnel({ parts, arrival, signal })) {
        if (part.status) reply();
        yield part;
      }
    } catch (error) {
      if (!(error instanceof FailureError)) throw error;
      exchange.state = "failed";
      reply();
      throw toAnswer(error.failed, arrival, "tenon", intake);
    }
  }
  // A route counts among the open streams only for events, and its body is passed on as it is.
  router.service(RouteService, {
    fetch: (part, context) => answer([part].values(), context),
    upload: (parts, context) => answer(parts[Symbol.asyncIterator](), context),
  }, { interceptors: [], compressMinBytes: Infinity, readMaxBytes: MAX_PART_BYTES });
}
