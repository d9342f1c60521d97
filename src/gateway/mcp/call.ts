import type { JsonObject, Message } from "@bufbuild/protobuf";
import type { Origin } from "../../mediator/dispatch/caller.ts";
import { TRACEPARENT } from "../../mediator/observe/tracing.ts";
import type { Failed, Result } from "../../mediator/values/result.ts";
import { tracestateOf } from "../identity/identify.ts";
import type { Intake } from "../intake/intake.ts";
import type { Visit } from "../intake/visit.ts";
import { resolveMasks } from "../masks/requests.ts";
import { decodeArguments } from "./arguments.ts";
import { isOpen, refusalOf } from "./audience.ts";
import type { Tool } from "./tools.ts";
import { fillMask } from "./update-mask.ts";

/** One message from a client that has been admitted. */
export interface Inquiry {
  readonly request: Request;
  readonly message: JsonObject;
  readonly visit: Visit;
  /** Whether it has a credential that this process leaves to the modules' processes. */
  readonly unchecked: boolean;
}

interface Params {
  readonly arguments?: JsonObject;
  readonly _meta?: JsonObject;
}

const IDEMPOTENCY_KEY = "tenon/idempotency-key";

/** Runs the `tools/call` of an inquiry, whose shape the library has checked. */
export async function callTool(tool: Tool, inquiry: Inquiry, intake: Intake): Promise<Result<Message>> {
  const { request: client, message, visit, unchecked } = inquiry;
  // As they were sent. The library's copy has lost a key named `__proto__`.
  const { arguments: given = {}, _meta: meta = {} } = message.params as Params;
  const { method } = tool.endpoint;
  const request = decodeArguments(method.input, given, intake);
  // A caller who is not shown a tool learns nothing of its fields.
  if (!request.ok) return (unchecked ? undefined : refusalOf(tool, visit.origin)) ?? request;
  resolveMasks(tool.endpoint, request.value);
  fillMask(method, request.value, given);
  return await visit.with(originOf(meta)).dispatch(method, request.value, { client }) as Result<Message>;
}

/** Most clients cannot set a header for one call, so `_meta` may say what headers do. */
function originOf(
  { traceparent, tracestate, [IDEMPOTENCY_KEY]: key }: JsonObject,
): Pick<Origin, "traceparent" | "tracestate" | "idempotencyKey"> {
  const parent = typeof traceparent === "string" && TRACEPARENT.exec(traceparent)?.[0];
  return {
    ...parent && { traceparent: parent, tracestate: tracestateOf(parent, tracestate) },
    // The pipeline refuses an empty key, which stands in for what no header could hold.
    ...key !== undefined && { idempotencyKey: typeof key === "string" && !/\p{Cc}/u.test(key) ? key : "" },
  };
}

/** Whether another credential might help. A wrong password that was given to an open tool is only that tool's failure. */
export function needsSignIn(tool: Tool, { failure: { code, reason } }: Failed): boolean {
  return code === "UNAUTHENTICATED" && (!isOpen(tool) || reason === code || reason.startsWith("TOKEN_"));
}
