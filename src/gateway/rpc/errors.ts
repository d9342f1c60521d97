import { type Any, anyIs, durationFromMs, durationMs } from "@bufbuild/protobuf/wkt";
import { ConnectError } from "@connectrpc/connect";
import { detail } from "../../mediator/values/details.ts";
import { CODES, fail, type Failed } from "../../mediator/values/result.ts";
import type { KnownTypes } from "../contracts/hidden-fields.ts";
import type { Arrival } from "../identity/client-wire.ts";
import { FORWARDS } from "../identity/passed-headers.ts";
import type { CallHeaders } from "./call/unary.ts";
import { forClient, forPeer, fromPeer, fromService, type WireDetail } from "./details.ts";
import {
  BadRequestSchema,
  type ErrorInfo,
  ErrorInfoSchema,
  RetryInfoSchema,
} from "./standard/gen/google/rpc/error_details_pb.ts";

/** The keys in `ErrorInfo.metadata` for how many violations and details had no room. */
export const OMITTED_VIOLATIONS = "omittedViolations";
export const OMITTED_DETAILS = "omittedDetails";

/** The failure of a module's operation, for the client or the other process that called it. */
export function toAnswer(
  failed: Failed,
  { headers, requestId }: Arrival,
  module: string,
  types: KnownTypes,
): ConnectError {
  const { failure } = failed;
  const carried = headers.get(FORWARDS) === null ? forClient(failure) : forPeer(failure, types);
  return toConnectError(failed, requestId, module, carried);
}

/** A failure as RPC carries it. `domain` is the module that failed. What Tenon says of it comes before its `details`. */
export function toConnectError(
  { failure }: Failed,
  requestId: string,
  domain = "tenon",
  carried: readonly WireDetail[] = forClient(failure),
): ConnectError {
  const { code, reason, message, fields, retryAfterMs } = failure;
  const details: WireDetail[] = [{ desc: ErrorInfoSchema, value: { reason, domain, metadata: { requestId } } }];
  if (fields.length > 0) {
    const fieldViolations = fields.map(({ path, code, message }) => ({
      field: path,
      reason: code,
      description: message,
    }));
    details.push({ desc: BadRequestSchema, value: { fieldViolations } });
  }
  if (retryAfterMs !== undefined) {
    details.push({ desc: RetryInfoSchema, value: { retryDelay: durationFromMs(retryAfterMs) } });
  }
  const headers = retryAfterMs === undefined ? undefined : { "retry-after": String(Math.ceil(retryAfterMs / 1000)) };
  // A lone surrogate would make the percent-encoding of `grpc-message` throw.
  const error = new ConnectError(message.toWellFormed(), CODES.indexOf(code) + 1, headers);
  error.details = [...details, ...carried];
  return error;
}

/** For the wire alone, where a protocol has this code for a request that cannot be read. It is no fault of the server's. */
export function asInternal({ failure }: Failed): Failed {
  return { ok: false, failure: { ...failure, code: "INTERNAL" } };
}

/** The failure that another process of the application, or an existing service, answered to a call with `headers`. */
export function fromAnswer(error: ConnectError, headers: CallHeaders): Failed {
  if (FORWARDS in headers) return fromConnectError(error, fromPeer(error));
  const all = fromService(error);
  const first = (schema: typeof ErrorInfoSchema | typeof RetryInfoSchema): Any | undefined =>
    all.find((one) => anyIs(one, schema));
  const [info] = error.findDetails(ErrorInfoSchema);
  // What becomes the failure's reason, fields and retryAfterMs is not a detail as well.
  const taken = [first(RetryInfoSchema), info && isOnlyReason(info, headers["x-request-id"]) && first(ErrorInfoSchema)];
  return fromConnectError(error, all.filter((one) => !taken.includes(one) && !anyIs(one, BadRequestSchema)));
}

/** A service that is built on Tenon adds only the name of its module, and the request id that it was sent. */
function isOnlyReason({ domain, metadata }: ErrorInfo, requestId: string): boolean {
  const keys = Object.keys(metadata).filter((key) => key !== OMITTED_VIOLATIONS && key !== OMITTED_DETAILS);
  return keys.length === 0 ? domain === "" : keys.length === 1 && metadata.requestId === requestId;
}

/** The failure that an error stands for, with `details` as its details. */
export function fromConnectError(error: ConnectError, details: readonly Any[] = []): Failed {
  const code = CODES[error.code - 1] ?? "UNKNOWN";
  const [info] = error.findDetails(ErrorInfoSchema);
  const delay = error.findDetails(RetryInfoSchema)[0]?.retryDelay;
  const fields = error.findDetails(BadRequestSchema).flatMap(({ fieldViolations }) =>
    fieldViolations.map(({ field, reason, description }) => ({
      path: field,
      code: reason || "INVALID",
      message: description,
    }))
  );
  const omitted = Number(info?.metadata[OMITTED_VIOLATIONS]);
  if (omitted > 0) fields.push({ path: "", code: "OMITTED", message: `${omitted} more violations are left out` });
  const lost = info?.metadata[OMITTED_DETAILS];
  if (lost) {
    const note = { reason: "DETAILS_OMITTED", domain: "tenon", metadata: { [OMITTED_DETAILS]: lost } };
    details = [...details, detail(ErrorInfoSchema, note)];
  }
  const retryAfterMs = delay && durationMs(delay);
  return fail(code, info?.reason || code, error.rawMessage, { fields, retryAfterMs, details });
}
