// Which tools a caller is shown. Whether a call is allowed is still the pipeline's decision.
import { isGranted, type Origin } from "../../mediator/dispatch/caller.ts";
import { foresee } from "../../mediator/features/access/foresee.ts";
import type { Requester } from "../../mediator/time/cancellation.ts";
import { type Failed, ok, type Result } from "../../mediator/values/result.ts";
import type { Visit } from "../intake/visit.ts";
import { type ListToolsResponse, ToolService } from "../rpc/standard/gen/tenon/mcp/v1/tools_pb.ts";
import type { Tool } from "./tools.ts";

/** How a call would be refused, if the caller's roles and permissions are enough to tell. */
export function refusalOf({ endpoint: { spec, module } }: Tool, origin: Origin): Failed | undefined {
  const { caller } = origin;
  return foresee(spec.access, { caller, can: (permission) => isGranted(permission, caller, module.grants) }, origin);
}

export function toolsFor(tools: readonly Tool[], origin: Origin): Tool[] {
  return tools.filter((tool) => !refusalOf(tool, origin));
}

export function isOpen(tool: Tool): boolean {
  return !refusalOf(tool, { requestId: "", tenant: "" });
}

/** For a gateway that passes credentials on unchecked. Any process with a module can tell, for all modules. */
export async function askForTools(tools: readonly Tool[], visit: Visit, client: Requester): Promise<Result<Tool[]>> {
  let failed: Failed | undefined;
  for (const module of new Set(tools.map(({ endpoint }) => endpoint.module))) {
    const answer = await visit.askHostOf(module, ToolService.method.listTools, { module: module.name }, client);
    if (answer.ok) {
      const names = new Set((answer.value as ListToolsResponse).names);
      return ok(tools.filter(({ name }) => names.has(name)));
    }
    const { code } = answer.failure;
    if (code !== "UNAVAILABLE" && code !== "UNIMPLEMENTED") return answer;
    // A release without tools does not know the method.
    if (code === "UNAVAILABLE") failed = answer;
  }
  return failed ?? ok(tools.filter(isOpen));
}
