import type { JsonSchema } from "../json-schema/json-schema.ts";
import type { NamedSchemas } from "../json-schema/schemas.ts";
import type { Binding } from "../rest/bindings.ts";
import type { Content, OperationObject, ResponseObject } from "./types.ts";

export const ANY_CONTENT: Content = { "*/*": { schema: { type: "string", format: "binary" } } };

export function requestBodyOf(binding: Binding, schemas: NamedSchemas): OperationObject["requestBody"] {
  const { endpoint, body, pathFields, mask, rawBody } = binding;
  if (!body) return undefined;
  if (rawBody) return { required: false, content: ANY_CONTENT };
  const schema = schemas.request(endpoint, { field: body, without: [...pathFields, ...mask ? [[mask]] : []] });
  const required = needsSomething(schema, schemas) || (body.length > 0 && schemas.parameter(endpoint, body).required);
  return { required, content: { "application/json": { schema } } };
}

/** An absent body is an empty message. */
function needsSomething({ $ref, required = [], allOf = [] }: JsonSchema, schemas: NamedSchemas): boolean {
  const parts = $ref ? [schemas.definitions()[$ref.split("/").at(-1)!], ...allOf] : allOf;
  return required.length > 0 || parts.some((part) => needsSomething(part, schemas));
}

export function successOf(binding: Binding, schemas: NamedSchemas): ResponseObject {
  const { endpoint: { info, method }, responseBody, rawResponse, status } = binding;
  if (status === 204 || status === 205 || binding.method === "HEAD") return { description: "Success." };
  if (rawResponse) return { description: "Success, in a media type that the operation chooses.", content: ANY_CONTENT };
  const schema = schemas.response(method.output, responseBody);
  if (info.kind !== "stream") return { description: "Success.", content: { "application/json": { schema } } };
  return {
    description: "Server-sent events. The schema is that of the JSON in each event's `data`. " +
      "A failure ends the stream with an event of the type `error`.",
    content: { "text/event-stream": { schema } },
  };
}
