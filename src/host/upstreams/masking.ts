import { type Any, anyUnpack } from "@bufbuild/protobuf/wkt";
import { DebugInfoSchema } from "../../gateway/rpc/standard/gen/google/rpc/error_details_pb.ts";
import type { Invocation } from "../../mediator/dispatch/invocation.ts";
import { typeNameOf } from "../../mediator/values/details.ts";
import { fail, internalError, type Result } from "../../mediator/values/result.ts";

/** Servers put exception texts and stack traces into the messages of these codes. */
const FAULTS = /^(INTERNAL|UNKNOWN|DATA_LOSS)$/;

/** An existing service's answer without what is meant for its operators, which goes to the log. */
export function masked(result: Result<unknown>, invocation: Invocation): Result<unknown> {
  if (result.ok) return result;
  const { code, reason, message, details = [] } = result.failure;
  const debugging = details.filter(holdsDebugInfo);
  const isFault = FAULTS.test(code);
  if (!isFault && debugging.length === 0) return result;
  invocation.dispatch.error ??= [`The upstream answered: ${message}`, ...debugging.flatMap(linesOf)].join("\n");
  return isFault
    ? fail(code, reason, internalError(invocation.requestId).failure.message)
    : fail(code, reason, message, { ...result.failure, details: details.filter((one) => !debugging.includes(one)) });
}

/** Also in an `Any` at any depth, as in the `Status` of a cause, whose type need not be known here. */
function holdsDebugInfo(detail: Any): boolean {
  const { typeName } = DebugInfoSchema;
  return typeNameOf(detail) === typeName || new TextDecoder().decode(detail.value).includes(`/${typeName}`);
}

function linesOf(detail: Any): string[] {
  try {
    const info = anyUnpack(detail, DebugInfoSchema);
    if (info) return [info.detail, ...info.stackEntries].filter(Boolean);
  } catch {
    // Its bytes are no DebugInfo, and it is named below.
  }
  return [`A ${typeNameOf(detail)} with debugging information is left out`];
}
