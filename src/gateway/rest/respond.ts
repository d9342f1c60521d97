import { create, type JsonValue, type Message, type Registry, toJson } from "@bufbuild/protobuf";
import { reflect, type ReflectMessage } from "@bufbuild/protobuf/reflect";
import type { HttpBody } from "../rpc/standard/gen/google/api/httpbody_pb.ts";
import type { Binding } from "./bindings.ts";
import { hasFields } from "./fields.ts";

/** The JSON of a response, or of its field that the binding sends. Fields that hold their default are written too. */
export function jsonWriter({ endpoint, responseBody }: Binding, registry: Registry): (response: unknown) => string {
  const { output } = endpoint.method;
  const options = { registry, alwaysEmitImplicit: true };
  const last = responseBody.at(-1);
  const unset = (): JsonValue => last && hasFields(last) ? toJson(last.message, create(last.message), options) : null;
  return (response) => {
    let json: JsonValue | undefined = toJson(output, response as Message, options);
    for (const { jsonName } of responseBody) json = (json as Record<string, JsonValue> | undefined)?.[jsonName];
    return JSON.stringify(json === undefined ? unset() : json);
  };
}

/** For a binding with `rawResponse`. */
export function httpBodyOf({ endpoint, responseBody }: Binding, response: unknown): HttpBody {
  const whole = reflect(endpoint.method.output, response as Message);
  return responseBody.reduce((message, field) => message.get(field) as ReflectMessage, whole).message as HttpBody;
}

export function rawResponse(body: BodyInit | null, status: number, contentType: string | undefined): Response {
  const headers = { "content-type": contentType || "application/octet-stream", "x-content-type-options": "nosniff" };
  return new Response(body, { status, headers });
}
