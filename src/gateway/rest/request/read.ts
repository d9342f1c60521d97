import { create, type Message, ScalarType } from "@bufbuild/protobuf";
import { type Failed, ok, type Result } from "../../../mediator/values/result.ts";
import { checkJson } from "../../intake/body/message-size.ts";
import type { Intake } from "../../intake/intake.ts";
import type { Binding } from "../bindings.ts";
import { decodeBody, parseBody } from "./body.ts";
import { readQuery } from "./query.ts";
import { fillMask, resolveGiven } from "./update-mask.ts";
import { UrlValues } from "./url-values.ts";

/** What a client has sent. */
export interface Sent {
  readonly headers: Headers;
  /** In the order of the template's variables. */
  readonly parameters: readonly string[];
  /** Without the `?`. */
  readonly query: string;
  /** Absent if the binding has no body. */
  readonly bytes: Uint8Array | undefined;
}

/** A binding's request: first the body, then the path, which wins, and then the query. */
export function readRequest(intake: Intake, binding: Binding, sent: Sent): Result<Message> {
  const { input } = binding.endpoint.method;
  const { bytes, query } = sent;
  const decoded = bytes ? decodeBody(intake, binding, sent.headers, bytes) : ok<Message>(create(input));
  if (!decoded.ok) return decoded;
  const request = decoded.value;
  let values: UrlValues | undefined;
  let refused: Failed | undefined;
  const { pathFields, template: { variables } } = binding;
  for (let index = 0; index < pathFields.length; index++) {
    const path = pathFields[index];
    const field = path[path.length - 1];
    const text = sent.parameters[index];
    if (path.length === 1 && field.fieldKind === "scalar" && field.scalar === ScalarType.STRING && !field.oneof) {
      (request as unknown as Record<string, string>)[field.localName] = text;
      continue;
    }
    values ??= new UrlValues(input, request, intake);
    for (const [at, each] of (field.fieldKind === "list" ? text.split(",") : [text]).entries()) {
      refused ??= values.set(variables[index].name, { path, keys: [] }, each, at === 0);
    }
  }
  if (query) refused ??= readQuery(binding, query, values ??= new UrlValues(input, request, intake));
  if (values && bytes && !binding.rawBody) refused ??= checkJson(bytes, intake.messageLimits, values);
  if (!refused) resolveGiven(binding, request);
  if (binding.mask) refused ??= fillMask(binding, request, parseBody(bytes!));
  return refused ?? decoded;
}

/** All that was sent as one JSON value, for an idempotency key. Two requests with one body may differ in their URL. */
export function asJson(
  { body, rawBody, mask, path }: Binding,
  { parameters, query, bytes }: Sent,
): Uint8Array | undefined {
  if (rawBody || !bytes?.length) return undefined;
  if (body?.length === 0 && !mask && !query && parameters.length === 0) return bytes;
  return new TextEncoder().encode(JSON.stringify([path, parameters, query, parseBody(bytes)]));
}
