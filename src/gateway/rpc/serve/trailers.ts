// Native gRPC carries a failure in a block of headers, and a client refuses a block that is too large for it.
import { ConnectError } from "@connectrpc/connect";
import { findTrailerError, setTrailerStatus } from "@connectrpc/connect/protocol-grpc";
import { type PackedDetail, packedDetails, type WireDetail, withoutJson } from "../details.ts";
import { OMITTED_DETAILS, OMITTED_VIOLATIONS } from "../errors.ts";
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
  // Tenon's own three come first, in this order. An author's may be of the same types.
  const carried = packedDetails(error);
  const [hasInfo, hasViolations, retry] = [ErrorInfoSchema, BadRequestSchema, RetryInfoSchema]
    .map(({ typeName }) => carried[0]?.type === typeName ? carried.shift() : undefined);
  const info = hasInfo && error.findDetails(ErrorInfoSchema)[0];
  const all = (hasViolations && error.findDetails(BadRequestSchema)[0]?.fieldViolations) ?? [];
  const violations = all.slice(0, maxBytes / 2).map(({ field, reason, description }) => ({
    field: clip(field, 2 * share),
    reason: short(reason),
    description: clip(description, 5 * share),
  }));
  // An existing service's may have any size. The smallest entries stay.
  const entries = Object.entries(info?.metadata ?? {}).sort((a, b) => a.join().length - b.join().length);
  const bytesOf = (count: number): number => new TextEncoder().encode(JSON.stringify(entries.slice(0, count))).length;
  const metadata = entries.slice(0, mostThat(entries.length, (count) => bytesOf(count) <= 6 * share));
  const infoOf = ({ reason, domain }: ErrorInfo, omitted: Record<string, number>): WireDetail => {
    const counts = Object.entries(omitted).filter(([, count]) => count > 0).map(([key, count]) => [key, `${count}`]);
    const value = {
      reason: short(reason),
      domain: short(domain),
      metadata: Object.fromEntries([...metadata, ...counts]),
    };
    return { desc: ErrorInfoSchema, value };
  };
  const others = [...trailers].filter(([name]) => !/^grpc-(message|status-details-bin)$/.test(name));
  const block = (messageBytes: number, count: number, kept: readonly PackedDetail[]): Headers => {
    const lost = carried.length - kept.length + Number(metadata.length < entries.length);
    const omitted = { [OMITTED_VIOLATIONS]: all.length - count, [OMITTED_DETAILS]: lost };
    const shorter = new ConnectError(clip(error.rawMessage, messageBytes), error.code);
    shorter.details = [
      ...info ? [infoOf(info, omitted)] : [],
      ...count > 0 ? [{ desc: BadRequestSchema, value: { fieldViolations: violations.slice(0, count) } }] : [],
      ...retry ? [retry] : [],
      ...kept,
    ];
    return withPlainPunctuation(setTrailerStatus(new Headers(others), shorter));
  };
  const fits = (...parts: Parameters<typeof block>): boolean => sizeOf(block(...parts)) <= maxBytes;
  // Half a detail is of no use, so text and violations give way first.
  const kept = detailsThat(carried, (some) => fits(3 * share, Math.min(1, violations.length), some));
  const count = mostThat(violations.length, (count) => fits(3 * share, count, kept));
  return block(mostThat(maxBytes, (bytes) => fits(bytes, count, kept)), count, kept);
}

/** As many as fit, in their order. A peer loses the JSON of the largest before it loses any detail. */
function detailsThat(whole: readonly PackedDetail[], fits: (some: PackedDetail[]) => boolean): PackedDetail[] {
  const bare = whole.map(withoutJson);
  const bySize = [...bare.keys()].sort((a, b) => bare[a].value.length - bare[b].value.length);
  const ranks = new Map(bySize.map((index, rank) => [index, rank]));
  const smallest = (count: number, withJson: number): PackedDetail[] =>
    bare.flatMap((one, index) => ranks.get(index)! >= count ? [] : ranks.get(index)! < withJson ? whole[index] : one);
  const count = mostThat(bare.length, (count) => fits(smallest(count, 0)));
  return smallest(count, mostThat(count, (withJson) => fits(smallest(count, withJson))));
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
