import { codeToHttpStatus } from "@connectrpc/connect/protocol-connect";
import { CODES, type Failed } from "../../mediator/values/result.ts";

const BY_REASON = new Map([
  ["METHOD_NOT_ALLOWED", 405],
  ["BODY_TOO_SLOW", 408],
  ["BODY_TOO_LARGE", 413],
  ["TOO_MANY_VALUES", 413],
  ["MEDIA_TYPE_UNSUPPORTED", 415],
]);

/** The status of a failure, for a protocol that prescribes none. */
export function httpStatusOf({ failure }: Failed): number {
  return BY_REASON.get(failure.reason) ?? codeToHttpStatus(CODES.indexOf(failure.code) + 1);
}
