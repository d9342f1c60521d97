import { fromBinary, fromJsonString, type Message, type Registry, toBinary, toJsonString } from "@bufbuild/protobuf";
import type { Route } from "../../../mediator/dispatch/mediator.ts";
import type { Requester } from "../../../mediator/time/cancellation.ts";
import type { Result } from "../../../mediator/values/result.ts";
import type { HeaderList } from "../../contracts/api-versions.ts";
import type { Arrival } from "../../identity/identify.ts";
import { mayBeRounded } from "../../intake/body/exact-numbers.ts";
import { checkBinary, checkJson, type MessageLimits } from "../../intake/body/message-size.ts";
import { checkPacked } from "../../intake/body/packed-values.ts";
import { mayBeDamaged } from "../../intake/body/utf8.ts";

/** The library compresses a response of this size, if the client accepts that. */
export const COMPRESS_MIN_BYTES = 1024;

export interface UnaryCall {
  readonly bytes: Uint8Array;
  readonly binary: boolean;
  readonly arrival: Arrival;
  readonly client: Requester;
  readonly timeoutMs: number | undefined;
  /** Whether the client accepts a compressed response. */
  readonly compressible: boolean;
}

/**
 * An encoded response, or else the library is to answer: from `settled`, if the operation has run, and otherwise from
 * the start. So failures, malformed requests and compression are the library's work on every path.
 */
export type UnaryAnswer =
  | { readonly body: Uint8Array<ArrayBuffer> | string }
  | { readonly body?: undefined; readonly settled: Result<unknown> | undefined };

/** One unary method, without the library's streams, signals and header objects. */
export interface DirectUnary {
  readonly headers: HeaderList;
  run(call: UnaryCall): Promise<UnaryAnswer>;
}

const decoder = new TextDecoder();

export function directUnary(
  { method: { input, output } }: Route,
  { registry, limits }: { readonly registry: Registry; readonly limits: MessageLimits },
  dispatch: (request: Message, call: UnaryCall) => Promise<Result<unknown>>,
): DirectUnary["run"] {
  const json = { registry, ignoreUnknownFields: true };
  const binary = { recursionLimit: limits.nesting };
  return async (call) => {
    const { bytes } = call;
    // A value takes at least a byte, and the binary decoder limits nesting itself.
    const refused = call.binary
      ? bytes.length > limits.values && checkBinary(input, bytes, limits)
      : checkJson(bytes, limits);
    if (refused || checkPacked(input, call, limits, registry)) return { settled: undefined };
    let request: Message;
    try {
      if (call.binary) request = fromBinary(input, bytes, binary);
      else {
        const text = decoder.decode(bytes);
        if (mayBeDamaged(text) || mayBeRounded(text)) return { settled: undefined };
        request = fromJsonString(input, text, json);
      }
    } catch {
      return { settled: undefined };
    }
    const settled = await dispatch(request, call);
    if (!settled.ok) return { settled };
    try {
      const response = settled.value as Message;
      const body = call.binary ? toBinary(output, response) : toJsonString(output, response, json);
      return call.compressible && isLarge(body) ? { settled } : { body };
    } catch {
      return { settled };
    }
  };
}

function isLarge(body: Uint8Array | string): boolean {
  if (body.length >= COMPRESS_MIN_BYTES) return true;
  // A UTF-16 code unit takes up to three bytes.
  return typeof body === "string" && body.length * 3 >= COMPRESS_MIN_BYTES &&
    new TextEncoder().encode(body).length >= COMPRESS_MIN_BYTES;
}
