import type { DescMessage, MessageShape } from "@bufbuild/protobuf";
import { type Any, anyIs, durationFromMs, durationMs } from "@bufbuild/protobuf/wkt";
import { ConnectError } from "@connectrpc/connect";
import { detail } from "../../mediator/values/details.ts";
import { CODES, fail, type Failed, type Violation } from "../../mediator/values/result.ts";
import type { KnownTypes } from "../contracts/hidden-fields.ts";
import type { Arrival } from "../identity/client-wire.ts";
import { FORWARDS } from "../identity/passed-headers.ts";
import type { CallHeaders } from "./call/unary.ts";
import { forClient, forPeer, fromPeer, fromService, type WireDetail } from "./details.ts";
import {
  type BadRequest_FieldViolation,
  BadRequestSchema,
  type ErrorInfo,
  ErrorInfoSchema,
  RetryInfoSchema,
} from "./standard/gen/google/rpc/error_details_pb.ts";

/** The keys in `ErrorInfo.metadata` for how many violations and details had no room. */
export const OMITTED_VIOLATIONS = "omittedViolations";
export const OMITTED_DETAILS = "omittedDetails";

/** A violation that was read from the wire goes on as it came. The key is not enumerable, so a changed copy lacks it. */
const AS_SENT = Symbol("as sent");
type ReadViolation = Violation & { readonly [AS_SENT]?: BadRequest_FieldViolation };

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
  const others = [...carried];
  /** A detail that says what Tenon would, and more, takes the place of Tenon's own. Clients read the first of a type. */
  const take = <D extends DescMessage>(
    desc: D,
    agrees: (one: MessageShape<D>) => boolean,
  ): MessageShape<D> | undefined => {
    const index = others.findIndex((one) => "type" in one && one.type === desc.typeName);
    const [found] = index < 0 ? [] : errorWith([others[index]]).findDetails(desc);
    return found && agrees(found) ? (others.splice(index, 1), found) : undefined;
  };
  const info = take(ErrorInfoSchema, (one) => (one.reason || code) === reason) ?? { reason, domain, metadata: {} };
  const details: WireDetail[] = reason === "" ? [] : [{
    desc: ErrorInfoSchema,
    value: { ...info, metadata: { requestId, ...info.metadata } },
  }];
  if (fields.length > 0) {
    const fieldViolations = fields.map((one: ReadViolation) =>
      one[AS_SENT] ?? { field: one.path, reason: one.code, description: one.message }
    );
    details.push({ desc: BadRequestSchema, value: { fieldViolations } });
  }
  if (retryAfterMs !== undefined) {
    const exact = take(RetryInfoSchema, ({ retryDelay }) => !!retryDelay && durationMs(retryDelay) === retryAfterMs);
    details.push({ desc: RetryInfoSchema, value: exact ?? { retryDelay: durationFromMs(retryAfterMs) } });
  }
  const headers = retryAfterMs === undefined ? undefined : { "retry-after": String(Math.ceil(retryAfterMs / 1000)) };
  // A lone surrogate would make the percent-encoding of `grpc-message` throw.
  const error = new ConnectError(message.toWellFormed(), CODES.indexOf(code) + 1, headers);
  error.details = [...details, ...others];
  return error;
}

function errorWith(details: WireDetail[]): ConnectError {
  return Object.assign(new ConnectError(""), { details });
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
  const delay = error.findDetails(RetryInfoSchema)[0]?.retryDelay;
  const inMilliseconds = delay && delay.nanos % 1e6 === 0;
  // What becomes the failure's reason, fields and retryAfterMs is not a detail as well.
  const taken = [
    inMilliseconds && first(RetryInfoSchema),
    info && isOnlyReason(info, headers["x-request-id"]) && first(ErrorInfoSchema),
  ];
  return fromConnectError(error, all.filter((one) => !taken.includes(one) && !anyIs(one, BadRequestSchema)));
}

/** A service that is built on Tenon adds only the name of its module, and the request id that it was sent. */
function isOnlyReason({ domain, metadata }: ErrorInfo, requestId: string): boolean {
  const keys = Object.keys(metadata).filter((key) => key !== OMITTED_VIOLATIONS && key !== OMITTED_DETAILS);
  if (keys.length === 0) return domain === "";
  return keys.length === 1 && metadata.requestId === requestId && /^\w*$/.test(domain);
}

/** The failure that an error stands for, with `details` as its details. */
export function fromConnectError(error: ConnectError, details: readonly Any[] = []): Failed {
  const code = CODES[error.code - 1] ?? "UNKNOWN";
  const [info] = error.findDetails(ErrorInfoSchema);
  const delay = error.findDetails(RetryInfoSchema)[0]?.retryDelay;
  const fields = error.findDetails(BadRequestSchema).flatMap(({ fieldViolations }) =>
    fieldViolations.map((sent): Violation => {
      const violation = { path: sent.field, code: sent.reason || "INVALID", message: sent.description };
      return Object.defineProperty(violation, AS_SENT, { value: sent });
    })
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
