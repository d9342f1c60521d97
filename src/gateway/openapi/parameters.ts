import type { Endpoint } from "../../mediator/dispatch/endpoint.ts";
import type { JsonSchema } from "../json-schema/json-schema.ts";
import type { NamedSchemas } from "../json-schema/schemas.ts";
import { type Binding, queryFieldsOf } from "../rest/bindings.ts";
import { isWrittenAsJson } from "../rest/request/text-values.ts";
import type { Slot } from "./paths.ts";
import type { ParameterObject } from "./types.ts";

const TEXT: JsonSchema = { type: "string" };

export const TENANT: ParameterObject = {
  name: "X-Tenant",
  in: "header",
  description: "The tenant of a caller who is not signed in.",
  schema: TEXT,
};

export function paragraphs(...texts: (string | false | undefined)[]): string {
  return texts.filter(Boolean).join("\n\n");
}

/** `field` is the schema of the field that the slot's variable sets. */
export function pathParameter({ name, variable, within, isRest }: Slot, field: JsonSchema = TEXT): ParameterObject {
  const { description, deprecated: _, ...schema } = field;
  const said = paragraphs(
    within ? `A part of \`${variable!.name}\`, which is \`${within}\`.` : !variable && "Any text. It is not used.",
    variable && !within && variable.name !== name && `It sets \`${variable.name}\`.`,
    description,
    isRest && "It may have several segments. Send the slashes between them as they are, not as `%2F`.",
  );
  return { name, in: "path", required: true, description: said || undefined, schema: within ? TEXT : schema };
}

export function fieldParameters(binding: Binding, slots: readonly Slot[], schemas: NamedSchemas): ParameterObject[] {
  const { endpoint, template, pathFields } = binding;
  const inPath = slots.map((slot) => {
    const field = pathFields[template.variables.findIndex(({ name }) => name === slot.variable?.name)];
    return pathParameter(slot, field && schemas.parameter(endpoint, field).schema);
  });
  const inQuery = queryFieldsOf(binding).filter(schemas.shows).flatMap((field): ParameterObject | [] => {
    const { schema: { description, deprecated, readOnly, ...schema }, required } = schemas.parameter(endpoint, field);
    if (readOnly) return [];
    const name = field.map(({ jsonName }) => jsonName).join(".");
    const isMask = field[0] === binding.mask;
    const parameter: ParameterObject = {
      name,
      in: "query",
      description: paragraphs(description, isMask && "Without it, the body's fields count.") || undefined,
      required: (required && !isMask) || undefined,
      deprecated,
      schema,
    };
    const { fieldKind, message } = field.at(-1)!;
    if (fieldKind === "map") return { ...parameter, style: "deepObject", explode: true };
    // A client would spread an object's keys over the query.
    const isJson = message && isWrittenAsJson(message);
    const json: JsonSchema = { ...TEXT, description: "JSON, as text." };
    return isJson ? { ...parameter, schema: fieldKind === "list" ? { type: "array", items: json } : json } : parameter;
  });
  return [...inPath, ...inQuery];
}

export function idempotencyKey({ info, spec: { idempotency } }: Endpoint): ParameterObject[] {
  if (info.kind !== "command" || idempotency === false) return [];
  return [{
    name: "Idempotency-Key",
    in: "header",
    description: "A request that is sent again with the same key runs once, and gets the first answer.",
    required: idempotency?.required || undefined,
    schema: { type: "string", minLength: 1, maxLength: 255 },
  }];
}

/** For a path that several versions share. */
export function versionHeader(version: number, required: boolean): ParameterObject {
  return {
    name: "X-Api-Version",
    in: "header",
    description: "Other versions of this operation have the same path, and documents of their own.",
    required: required || undefined,
    schema: { type: "string", enum: [String(version)] },
  };
}
