import { durationFromMs, durationMs } from "@bufbuild/protobuf/wkt";
import { ConnectError } from "@connectrpc/connect";
import { BadRequestSchema, ErrorInfoSchema, RetryInfoSchema } from "../../gen/google/rpc/error_details_pb.ts";
import { CODES, fail, type Failed } from "../../mediator/result.ts";

type Details = NonNullable<ConstructorParameters<typeof ConnectError>[3]>;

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

const MAX_MESSAGE_LENGTH = 1000;
const MAX_FIELDS_BYTES = 32_000;

/** Shortens a failure to what gRPC's trailers can hold. HTTP/2 libraries drop a block of more than 64 KiB. */
export function fitTrailers({ failure }: Failed): Failed {
  const message = failure.message.length > MAX_MESSAGE_LENGTH
    ? `${failure.message.slice(0, MAX_MESSAGE_LENGTH)}...`
    : failure.message;
  const encoder = new TextEncoder();
  let bytes = 0;
  // Protobuf adds at most 12 bytes to a violation of ordinary size.
  const fields = failure.fields.filter(({ path, code, message }) =>
    (bytes += encoder.encode(path + code + message).length + 12) <= MAX_FIELDS_BYTES
  );
  return { ok: false, failure: { ...failure, message, fields } };
}

/** Leaves punctuation in `grpc-message` unescaped, as the protocol allows. grpc-js would show a comma as `%2C`. */
export function withPlainPunctuation(trailers: Headers | undefined): Headers | undefined {
  const message = trailers?.get("grpc-message");
  if (message) trailers!.set("grpc-message", message.replace(/%(?:2[346BCF]|3[ABDF]|40)/g, decodeURIComponent));
  return trailers;
}

/** The failure that another process answered with. */
export function fromConnectError(error: ConnectError): Failed {
  const code = CODES[error.code - 1] ?? "UNKNOWN";
  const delay = error.findDetails(RetryInfoSchema)[0]?.retryDelay;
  return fail(code, error.findDetails(ErrorInfoSchema)[0]?.reason || code, error.rawMessage, {
    fields: error.findDetails(BadRequestSchema).flatMap(({ fieldViolations }) =>
      fieldViolations.map(({ field, reason, description }) => ({
        path: field,
        code: reason || "INVALID",
        message: description,
      }))
    ),
    retryAfterMs: delay && durationMs(delay),
  });
}
