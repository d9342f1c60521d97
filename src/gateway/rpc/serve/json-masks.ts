// What the library's own JSON needs on its way in and out, for masks and for values that it cannot write.
import type { DescMethod, Message } from "@bufbuild/protobuf";
import type { UniversalServerRequest } from "@connectrpc/connect/protocol";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import { ok, type Result } from "../../../mediator/values/result.ts";
import { writableAnswer } from "../../contracts/answer-json.ts";
import { mayBeUnwritable, UnwritableError } from "../../contracts/unwritable.ts";
import type { Intake } from "../../intake/intake.ts";
import { holdsMasks } from "../../masks/find.ts";
import { restoreMasks, withReadableMasks } from "../../masks/json-form.ts";
import { resolveMasks } from "../../masks/requests.ts";

export const JSON_TYPE = /^application\/([\w-]+\+)?json/i;

export function isJsonCall(
  { method, url, header }: Pick<UniversalServerRequest, "method" | "url" | "header">,
): boolean {
  return method === "GET"
    ? new URL(url).searchParams.get("encoding") === "json"
    : JSON_TYPE.test(header.get("content-type") ?? "");
}

/** The same bytes, unless a mask in them needs its disguise. */
export function readableBytes({ input }: DescMethod, bytes: Uint8Array): Uint8Array {
  if (!holdsMasks(input)) return bytes;
  const text = new TextDecoder().decode(bytes);
  const readable = withReadableMasks(input, text);
  return readable === text ? bytes : new TextEncoder().encode(readable);
}

/** A JSON call as the library is to see it, whose body may change its length. */
export function readableCall(request: UniversalServerRequest, { input }: DescMethod): UniversalServerRequest {
  if (!holdsMasks(input)) return request;
  const header = new Headers(request.header);
  header.delete("content-length");
  const url = new URL(request.url);
  const message = url.searchParams.get("message");
  if (message) url.searchParams.set("message", withReadableMasks(input, message));
  return { ...request, header, url: url.href };
}

/** Completes a request that the library has decoded. */
export function withMasks(route: MethodEndpoint, request: unknown): unknown {
  restoreMasks(route.method.input, request);
  resolveMasks(route, request, { camelCased: true });
  return request;
}

export function writable(
  { output }: DescMethod,
  result: Result<unknown>,
  intake: Intake,
  requestId: string,
): Result<unknown> {
  if (!result.ok || !mayBeUnwritable(output)) return result;
  try {
    return ok(writableAnswer(output, result.value as Message, intake.registry));
  } catch (error) {
    return error instanceof UnwritableError ? intake.hide(error, requestId) : result;
  }
}
