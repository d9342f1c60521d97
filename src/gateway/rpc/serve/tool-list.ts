import type { ConnectRouter } from "@connectrpc/connect";
import { isFailed } from "../../../mediator/values/result.ts";
import type { Intake } from "../../intake/intake.ts";
import { toolsFor } from "../../mcp/audience.ts";
import type { Tool } from "../../mcp/tools.ts";
import { toAnswer } from "../errors.ts";
import { ToolService } from "../standard/gen/tenon/mcp/v1/tools_pb.ts";
import { EXCHANGE } from "./exchange.ts";

/** `tenon.mcp.v1`, which tells a gateway no more than `/mcp` here would tell its client. */
export function routeToolList(router: ConnectRouter, tools: readonly Tool[], intake: Intake): void {
  router.rpc(ToolService.method.listTools, async ({ module }, context) => {
    const exchange = context.values.get(EXCHANGE)!;
    const { arrival } = exchange;
    exchange.state = "running";
    const callee = tools.find(({ endpoint }) => endpoint.module.name === module)?.endpoint.module;
    const shown = await intake.admit(arrival, ({ origin }) => toolsFor(tools, origin), callee)
      .catch((error) => intake.hide(error, arrival.requestId));
    if (!isFailed(shown)) return { names: shown.map(({ name }) => name) };
    exchange.state = "failed";
    throw toAnswer(shown, arrival, "tenon", intake);
  });
}
