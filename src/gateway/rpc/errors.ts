import { durationFromMs, durationMs } from "@bufbuild/protobuf/wkt";
import { ConnectError } from "@connectrpc/connect";
import { CODES, fail, type Failed } from "../../mediator/values/result.ts";
import { BadRequestSchema, ErrorInfoSchema, RetryInfoSchema } from "./standard/gen/google/rpc/error_details_pb.ts";

export type Details = NonNullable<ConstructorParameters<typeof ConnectError>[3]>;

/** The key in `ErrorInfo.metadata` for how many violations had no room. */
export const OMITTED = "omittedViolations";

/** A failure as RPC carries it. `domain` is the module that failed. */
export function toConnectError({ failure }: Failed, requestId: string, domain = "tenon"): ConnectError {
  const { code, reason, message, fields, retryAfterMs } = failure;
  const details: Details = [{ desc: ErrorInfoSchema, value: { reason, domain, metadata: { requestId } } }];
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
  return new ConnectError(message.toWellFormed(), CODES.indexOf(code) + 1, headers, details);
}

/** For the wire alone, where a protocol has this code for a request that cannot be read. It is no fault of the server's. */
export function asInternal({ failure }: Failed): Failed {
  return { ok: false, failure: { ...failure, code: "INTERNAL" } };
}

/** The failure that another process answered with. */
export function fromConnectError(error: ConnectError): Failed {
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
  const omitted = Number(info?.metadata[OMITTED]);
  if (omitted > 0) fields.push({ path: "", code: "OMITTED", message: `${omitted} more violations are left out` });
  return fail(code, info?.reason || code, error.rawMessage, { fields, retryAfterMs: delay && durationMs(delay) });
}
