import { create, type JsonValue, type Message } from "@bufbuild/protobuf";
import { reflect, type ReflectMessage } from "@bufbuild/protobuf/reflect";
import { answerToJson, type AnswerTypes } from "../contracts/withheld-fields.ts";
import type { HttpBody } from "../rpc/standard/gen/google/api/httpbody_pb.ts";
import type { Binding } from "./bindings.ts";
import { hasFields } from "./fields.ts";

/** The JSON of a response, or of its field that the binding sends. Fields that hold their default are written too. */
export function jsonWriter({ endpoint, responseBody }: Binding, types: AnswerTypes): (response: unknown) => string {
  const { output } = endpoint.method;
  const last = responseBody.at(-1);
  const unset = (): JsonValue =>
    last && hasFields(last) ? answerToJson(last.message, create(last.message), types) : null;
  return (response) => {
    let json: JsonValue | undefined = answerToJson(output, response as Message, types);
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
