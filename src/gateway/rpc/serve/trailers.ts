// Native gRPC carries a failure in a block of headers, and a client refuses a block that is too large for it.
import { ConnectError } from "@connectrpc/connect";
import { findTrailerError, setTrailerStatus } from "@connectrpc/connect/protocol-grpc";
import { type Details, OMITTED } from "../errors.ts";
import {
  BadRequestSchema,
  type ErrorInfo,
  ErrorInfoSchema,
  RetryInfoSchema,
} from "../standard/gen/google/rpc/error_details_pb.ts";

/** gRPC's libraries accept 8 KiB. The rest is for `:status`, `date`, and what a proxy adds. */
export const CLIENT_TRAILER_BYTES = 7680;
/** Tenon's own client accepts 64 KiB, and Envoy 60. */
export const PEER_TRAILER_BYTES = 56 << 10;
/** What HTTP/2 counts for a header, beside its name and its value. */
const HEADER_OVERHEAD = 32;

/** The block as it is to be sent, with its failure shortened if it would have more than `maxBytes`. */
export function fitTrailers(trailers: Headers, maxBytes: number): Headers {
  const error = sizeOf(withPlainPunctuation(trailers)) > maxBytes && findTrailerError(trailers);
  if (!error) return trailers;

  // With these shares, the message and the first violation always have room.
  const share = Math.floor(maxBytes / 32);
  const short = (text: string): string => clip(text, share);
  const [info] = error.findDetails(ErrorInfoSchema);
  const all = error.findDetails(BadRequestSchema)[0]?.fieldViolations ?? [];
  const violations = all.slice(0, maxBytes / 2).map(({ field, reason, description }) => ({
    field: clip(field, 2 * share),
    reason: short(reason),
    description: clip(description, 5 * share),
  }));
  const infoOf = ({ reason, domain, metadata }: ErrorInfo, omitted: number): Details[number] => ({
    desc: ErrorInfoSchema,
    value: {
      reason: short(reason),
      domain: short(domain),
      metadata: omitted > 0 ? { ...metadata, [OMITTED]: String(omitted) } : metadata,
    },
  });
  const retry = error.findDetails(RetryInfoSchema).map((value) => ({ desc: RetryInfoSchema, value }));
  const others = [...trailers].filter(([name]) => !/^grpc-(message|status-details-bin)$/.test(name));
  const block = (messageBytes: number, count: number): Headers => {
    const details: Details = [
      ...info ? [infoOf(info, all.length - count)] : [],
      ...count > 0 ? [{ desc: BadRequestSchema, value: { fieldViolations: violations.slice(0, count) } }] : [],
      ...retry,
    ];
    const shorter = new ConnectError(clip(error.rawMessage, messageBytes), error.code, undefined, details);
    return withPlainPunctuation(setTrailerStatus(new Headers(others), shorter));
  };
  const count = mostThat(violations.length, (count) => sizeOf(block(3 * share, count)) <= maxBytes);
  return block(mostThat(maxBytes, (bytes) => sizeOf(block(bytes, count)) <= maxBytes), count);
}

/** Leaves punctuation in `grpc-message` unescaped, as the protocol allows. grpc-js would show a comma as `%2C`. */
function withPlainPunctuation(trailers: Headers): Headers {
  const message = trailers.get("grpc-message");
  if (message) trailers.set("grpc-message", message.replace(/%(?:2[346BCF]|3[ABDF]|40)/g, decodeURIComponent));
  return trailers;
}

function sizeOf(block: Headers): number {
  let bytes = 0;
  for (const [name, value] of block) bytes += name.length + value.length + HEADER_OVERHEAD;
  return bytes;
}

/** The whole characters that fit in so many bytes of UTF-8, and three dots if there are more. */
function clip(text: string, bytes: number): string {
  if (text.length * 3 <= bytes) return text;
  const { read } = new TextEncoder().encodeInto(text, new Uint8Array(bytes));
  return read < text.length ? `${text.slice(0, read)}...` : text;
}

/** The highest number up to `high` that fits, by bisection, or else 0. */
function mostThat(high: number, fits: (number: number) => boolean): number {
  if (fits(high)) return high;
  let low = 0;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (fits(middle)) low = middle;
    else high = middle;
  }
  return low;
}
