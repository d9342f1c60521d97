// JSON Schema 2020-12 for Protobuf JSON: requests in their usual spelling, and answers that write default values too.
import type { DescMessage } from "@bufbuild/protobuf";
import type { MethodEndpoint } from "../../mediator/dispatch/endpoint.ts";
import type { Comments } from "../contracts/comments.ts";
import { has } from "../contracts/constraints/constraint.ts";
import { type Demands, demandsOf, demandsOfField } from "../contracts/constraints/constraints.ts";
import type { IsWithheld } from "../contracts/withheld-fields.ts";
import { Definitions } from "./definitions.ts";
import { inlined, LOCAL_PREFIX } from "./inline.ts";
import type { JsonSchema } from "./json-schema.ts";
import { type FieldPath, pathsBelow, Writer } from "./writer.ts";

export type { FieldPath };

export interface SchemaOptions {
  readonly comments: Comments;
  readonly isWithheld?: IsWithheld;
  /** Whether the application enforces an operation's `buf.validate` rules. An upstream is taken to enforce its own. */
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
  /** Whether clients may know of a field, and of those that lead to it. */
  shows(field: FieldPath): boolean;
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
export function namedSchemas(endpoints: readonly MethodEndpoint[], options: NamedOptions): NamedSchemas {
  const { comments, isWithheld, refPrefix, reserved } = options;
  const roots = endpoints.flatMap(({ method }) => [method.input, method.output]);
  const definitions = new Definitions(roots, refPrefix, reserved);
  const someRules = endpoints.some((each) => hasRules(each, options));
  const writer = new Writer({ comments, isWithheld, definitions, someRules });
  const known = new Map<MethodEndpoint, Demands>();
  /** The demands on the request, and then on each field of the path. */
  const along = (endpoint: MethodEndpoint, path: FieldPath): Demands[] => {
    const request = known.get(endpoint) ?? demandsOf(endpoint, hasRules(endpoint, options));
    known.set(endpoint, request);
    return path.reduce((all, field) => [...all, demandsOfField(all.at(-1)!, field)], [request]);
  };
  return {
    request(endpoint, { field: path = [], without = [] } = {}) {
      const demands = along(endpoint, path).at(-1);
      const field = path.at(-1);
      if (!field) return writer.inPlace(endpoint.method.input, demands, without);
      return writer.field(field, demands, path.reduce(pathsBelow, without));
    },
    parameter(endpoint, path) {
      const [, ...demands] = along(endpoint, path);
      return {
        schema: writer.field(path.at(-1)!, demands.at(-1)),
        required: demands.every(({ constraints }) => has(constraints, "required")),
      };
    },
    shows: (path) => !path.some((field) => isWithheld?.(field)),
    response: (message, path = []) => path.length > 0 ? writer.field(path.at(-1)!) : writer.message(message),
    definitions: () => definitions.all(),
  };
}

/**
 * An operation's request with nothing outside it: types are written in place, and recursive ones under `$defs`. Its
 * root has `type: "object"`, unless the message is a well-known type that JSON writes otherwise: see `isJsonObject`.
 */
export function requestSchema(endpoint: MethodEndpoint, options: SchemaOptions): JsonSchema {
  const { input } = endpoint.method;
  const rules = hasRules(endpoint, options);
  const definitions = new Definitions([input], LOCAL_PREFIX);
  const writer = new Writer({
    comments: options.comments,
    isWithheld: options.isWithheld,
    definitions,
    someRules: rules,
  });
  return inlined(writer.inPlace(input, demandsOf(endpoint, rules)), definitions.all());
}

/** An answer with nothing outside it. Clients refuse an answer that does not fit, so an open enum may be a number. */
export function responseSchema(message: DescMessage, { comments, isWithheld }: SchemaOptions): JsonSchema {
  const definitions = new Definitions([message], LOCAL_PREFIX);
  return inlined(
    new Writer({ comments, isWithheld, definitions, openEnums: true }).inPlace(message),
    definitions.all(),
  );
}

function hasRules(endpoint: MethodEndpoint, { enforcesRules }: SchemaOptions): boolean {
  return Boolean(endpoint.spec.upstream || enforcesRules?.(endpoint));
}
