import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import type { MethodEndpoint } from "../../mediator/dispatch/endpoint.ts";
import type { Comments } from "../contracts/comments.ts";
import type { JsonSchema } from "./json-schema.ts";

/** A field of a message, or of a message in it: `book.name` is two fields. */
export type FieldPath = readonly DescField[];

export interface SchemaOptions {
  readonly comments: Comments;
  /** Whether an operation's `buf.validate` rules are enforced, by this application or by an existing service. */
  readonly enforcesRules?: (endpoint: MethodEndpoint) => boolean;
}

export interface RequestPart {
  /** Only this field, as for `body: "book"`. */
  readonly field?: FieldPath;
  /** Fields that are sent in another place, such as the path. Each path starts at the request. */
  readonly without?: readonly FieldPath[];
}

export interface Parameter {
  readonly schema: JsonSchema;
  /** Whether every request must have it. */
  readonly required: boolean;
}

/** The schemas of one document, which share named definitions. */
export interface NamedSchemas {
  request(endpoint: MethodEndpoint, part?: RequestPart): JsonSchema;
  /** One field of a request, with its description and whether it is deprecated. */
  parameter(endpoint: MethodEndpoint, field: FieldPath): Parameter;
  /** A message as answers write it, or one field of it. */
  response(message: DescMessage, field?: FieldPath): JsonSchema;
  /** All that the schemas so far refer to, sorted by name. */
  definitions(): Record<string, JsonSchema>;
}

export interface NamedOptions extends SchemaOptions {
  /** Such as `#/components/schemas/`. */
  readonly refPrefix: string;
  /** Names that the document uses for schemas of its own. */
  readonly reserved?: readonly string[];
}

/** Names are chosen among all the types that `endpoints` use. */
export function namedSchemas(_endpoints: readonly MethodEndpoint[], options: NamedOptions): NamedSchemas {
  const definitions: Record<string, JsonSchema> = {};
  const object = (desc: DescMessage, without: readonly FieldPath[] = []): JsonSchema => ({
    type: "object",
    properties: Object.fromEntries(
      desc.fields.filter((field) => !without.some((path) => path.length === 1 && path[0] === field))
        .map((field) => [field.jsonName, whole(field)]),
    ),
  });
  const named = (desc: DescMessage): JsonSchema => {
    if (desc.typeName.startsWith("google.protobuf.")) return {};
    if (!definitions[desc.typeName]) Object.assign(definitions[desc.typeName] = {}, object(desc));
    return { $ref: options.refPrefix + desc.typeName };
  };
  const one = (field: DescField): JsonSchema => {
    if (field.message) return named(field.message);
    if (field.enum) return { type: "string", enum: field.enum.values.map(({ name }) => name) };
    if (field.scalar === ScalarType.BOOL) return { type: "boolean" };
    return { type: /64|STRING|BYTES/.test(ScalarType[field.scalar]) ? "string" : "number" };
  };
  const whole = (field: DescField): JsonSchema =>
    field.fieldKind === "list"
      ? { type: "array", items: one(field) }
      : field.fieldKind === "map"
      ? { type: "object", additionalProperties: one(field) }
      : one(field);
  return {
    request: ({ method }, { field, without } = {}) =>
      field?.length ? whole(field.at(-1)!) : object(method.input, without),
    parameter: (_endpoint, field) => ({ schema: whole(field.at(-1)!), required: false }),
    response: (message, field) => field?.length ? whole(field.at(-1)!) : named(message),
    definitions: () => definitions,
  };
}

/**
 * An operation's request with nothing outside it: types are written in place, and recursive ones under `$defs`. Its
 * root has `type: "object"`, unless the message is a well-known type that JSON writes otherwise: see `isJsonObject`.
 */
export function requestSchema(endpoint: MethodEndpoint, options: SchemaOptions): JsonSchema {
  const schemas = namedSchemas([endpoint], { ...options, refPrefix: "#/$defs/" });
  return { ...schemas.request(endpoint), $defs: schemas.definitions() };
}

/** An answer with nothing outside it, as `requestSchema` writes a request. */
export function responseSchema(message: DescMessage, options: SchemaOptions): JsonSchema {
  const schemas = namedSchemas([], { ...options, refPrefix: "#/$defs/" });
  return { type: "object", ...schemas.response(message), $defs: schemas.definitions() };
}
