import type { DescMessage } from "@bufbuild/protobuf";
import { MethodOptions_IdempotencyLevel } from "@bufbuild/protobuf/wkt";
import type { Tool as Definition } from "@modelcontextprotocol/server";
import { descriptionOf } from "../json-schema/descriptions.ts";
import type { JsonSchema } from "../json-schema/json-schema.ts";
import { requestSchema, responseSchema, type SchemaOptions } from "../json-schema/schemas.ts";
import { isJsonObject } from "../json-schema/well-known.ts";
import type { Tool } from "./tools.ts";

/** A tool as `tools/list` shows it. */
export function definitionOf({ name, description, endpoint }: Tool, options: SchemaOptions): Definition {
  const { method, info } = endpoint;
  const isIdempotent = method.idempotency === MethodOptions_IdempotencyLevel.IDEMPOTENT;
  return {
    name,
    // Clients and models do badly without one.
    description: description ?? descriptionOf(options.comments, `${method.parent.typeName}.${method.name}`) ??
      `Calls ${method.name} of ${method.parent.typeName}.`,
    inputSchema: asObject(method.input, requestSchema(endpoint, options)),
    outputSchema: asObject(method.output, responseSchema(method.output, options)),
    annotations: { readOnlyHint: info.kind === "query", ...isIdempotent && { idempotentHint: true } },
  };
}

/** Arguments and results are objects, so a message that JSON writes otherwise is their member `value`. */
function asObject(message: DescMessage, schema: JsonSchema): Definition["inputSchema"] {
  const { $defs, ...value } = schema;
  const whole = isJsonObject(message) ? schema : { properties: { value }, required: ["value"], ...$defs && { $defs } };
  return { ...whole, type: "object" };
}
