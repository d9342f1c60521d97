import { type Message, toBinary, toJsonString } from "@bufbuild/protobuf";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import type { Requester } from "../../../mediator/time/cancellation.ts";
import type { Result } from "../../../mediator/values/result.ts";
import type { HeaderList } from "../../contracts/api-versions.ts";
import type { Arrival } from "../../identity/client-wire.ts";
import type { Encoded } from "../../intake/body/decode.ts";
import type { Intake } from "../../intake/intake.ts";
import { resolveMasks } from "../../masks/requests.ts";
import { admitCall } from "./admit.ts";
import { writable } from "./json-masks.ts";

/** The library compresses a response of this size, if the client accepts that. */
export const COMPRESS_MIN_BYTES = 1024;

export interface UnaryCall extends Encoded {
  readonly arrival: Arrival;
  readonly client: Requester;
  readonly timeoutMs: number | undefined;
  /** Whether the client accepts a compressed response. */
  readonly compressible: boolean;
}

/**
 * An encoded response, or else the library is to answer: from `settled`, if the operation has run, and otherwise from
 * the start. So failures, malformed requests, headers and compression are the library's work on every path.
 */
export type UnaryAnswer =
  | { readonly body: Uint8Array<ArrayBuffer> | string }
  | { readonly body?: undefined; readonly settled: Result<unknown> | undefined };

/** One unary method, without the library's streams, signals and header objects. */
export interface DirectUnary {
  readonly headers: HeaderList;
  readonly maxBytes: number;
  run(call: UnaryCall): Promise<UnaryAnswer>;
}

export function directUnary(intake: Intake, route: MethodEndpoint): DirectUnary["run"] {
  const { input, output } = route.method;
  const json = { registry: intake.registry };
  return async (call) => {
    const { arrival, client, timeoutMs, bytes, binary } = call;
    const request = intake.decode(input, call);
    if (!request.ok) return { settled: undefined };
    if (!binary) resolveMasks(route, request.value, { camelCased: true });
    const settled = await admitCall(intake, arrival, {
      route,
      request: request.value,
      client,
      timeoutMs,
      json: binary ? undefined : bytes,
    });
    const checked = (): UnaryAnswer => ({
      settled: binary ? settled : writable(route.method, settled, intake, arrival.requestId),
    });
    if (!settled.ok || arrival.wire?.replied) return checked();
    try {
      const response = settled.value as Message;
      const body = binary ? toBinary(output, response) : toJsonString(output, response, json);
      return call.compressible && isLarge(body) ? { settled } : { body };
    } catch {
      return checked();
    }
  };
}

function isLarge(body: Uint8Array | string): boolean {
  if (body.length >= COMPRESS_MIN_BYTES) return true;
  // A UTF-16 code unit takes up to three bytes.
  return typeof body === "string" && body.length * 3 >= COMPRESS_MIN_BYTES &&
    new TextEncoder().encode(body).length >= COMPRESS_MIN_BYTES;
}
