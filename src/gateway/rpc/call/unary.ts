// What the direct paths of unary calls share. They read a plain success, and leave any other answer to the library.
import { type DescMethodUnary, fromBinary, type Message, toBinary } from "@bufbuild/protobuf";
import type { Transport } from "@connectrpc/connect";
import { HEADERS_LEFT_OUT } from "../../../mediator/features/headers/noting.ts";
import type { HeaderEntries } from "../../../mediator/features/headers/wire.ts";
import { type Cancellation, MAX_TIMER_MS } from "../../../mediator/time/cancellation.ts";
import { FailureError } from "../../../mediator/values/result.ts";
import { sizeOf } from "../../identity/passed-headers.ts";
import { MOST_HEADER_BYTES } from "../../intake/header-size.ts";

/** Headers by their names in lower case, which have passed `sendable`. */
export type CallHeaders = Readonly<Record<string, string>>;

export interface UnaryRequest {
  readonly method: DescMethodUnary;
  readonly request: Message;
  readonly headers: CallHeaders;
  readonly cancellation: Cancellation;
  /** Whether sending it twice does no harm. */
  readonly repeatable: boolean;
  /** Hears the answer's headers, and its trailers. A failure may have both in one. */
  hear?(metadata: Pick<Headers, "get"> & HeaderEntries, part: "headers" | "trailers" | "failure"): void;
}

const UNUSUAL = /[^ -~]|^ | $/;

/** Throws for headers that cannot be sent, or that no server takes. Found later, that would count against the address. */
export function sendable(headers: CallHeaders): CallHeaders {
  if (sizeOf(headers) > MOST_HEADER_BYTES - 1024) throw new FailureError(HEADERS_LEFT_OUT);
  for (const name in headers) if (UNUSUAL.test(headers[name])) return Object.fromEntries(new Headers(headers));
  return headers;
}

export async function throughLibrary(transport: Transport, call: UnaryRequest): Promise<Message> {
  const { method, request, headers, cancellation } = call;
  const response = await transport.unary(method, cancellation.signal, timeLeft(cancellation), headers, request);
  call.hear?.(response.header, "headers");
  call.hear?.(response.trailer, "trailers");
  return response.message;
}

/** The request's bytes, unless the call cannot start. The library then says why. */
export function encodeRequest({ method, request, cancellation }: UnaryRequest): Uint8Array<ArrayBuffer> | undefined {
  try {
    return cancellation.check() ? undefined : toBinary(method.input, request);
  } catch {
    return undefined;
  }
}

export function decodeAnswer({ method }: UnaryRequest, bytes: Uint8Array): Message | undefined {
  try {
    return fromBinary(method.output, bytes);
  } catch {
    return undefined;
  }
}

/** Rounded up and then some, so that this side's own deadline is the one that fires. */
export function timeLeft({ deadline }: Cancellation): number | undefined {
  if (deadline === Infinity) return undefined;
  const left = Math.max(1, Math.ceil(deadline - performance.now()) + 2);
  // The timers of the library, and of many servers, would fire at once.
  return left > MAX_TIMER_MS ? undefined : left;
}
