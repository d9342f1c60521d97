import type { JsonObject } from "@bufbuild/protobuf";
import { type Failed, isFailed, ok, type Result } from "../../mediator/values/result.ts";
import { checkJson, malformed } from "../intake/body/message-size.ts";
import { checkUtf8 } from "../intake/body/utf8.ts";
import type { Intake } from "../intake/intake.ts";

export const NOT_JSON: Failed = malformed("The body is not JSON");
// Both revisions are without batches, which would also multiply the work of one request.
const NOT_ONE = malformed("The body must be one JSON-RPC message. A batch is not allowed.");

/** A request's message, within the intake's limits. */
export async function readMessage(request: Request, intake: Intake): Promise<Result<JsonObject>> {
  const bytes = await intake.read(request);
  if (isFailed(bytes)) return bytes;
  const refused = checkJson(bytes, intake.messageLimits) ?? checkUtf8(bytes);
  if (refused) return refused;
  try {
    const message = JSON.parse(new TextDecoder().decode(bytes));
    return typeof message === "object" && message !== null && !Array.isArray(message) ? ok(message) : NOT_ONE;
  } catch {
    return NOT_JSON;
  }
}
