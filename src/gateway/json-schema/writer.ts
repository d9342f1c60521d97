import { type DescEnum, type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { base64Encode } from "@bufbuild/protobuf/wire";
import { FeatureSet_FieldPresence as Presence, isWrapperDesc } from "@bufbuild/protobuf/wkt";
import type { Comments } from "../contracts/comments.ts";
import { type Constraints, has, inside } from "../contracts/constraints/constraint.ts";
import { type Demands, demandsOfField, demandsOfItems } from "../contracts/constraints/constraints.ts";
import { hasBehavior, rulesOf } from "../contracts/constraints/options.ts";
import { fromMessageRules } from "../contracts/constraints/standard-rules.ts";
import type { IsWithheld } from "../contracts/withheld-fields.ts";
import { choiceKeywords } from "./choices.ts";
import type { Definitions } from "./definitions.ts";
import { describeEnum, descriptionOf, notesOf } from "./descriptions.ts";
import { allOf, type JsonSchema } from "./json-schema.ts";
import { typesIn } from "./names.ts";
import { admits, keySchema, scalarSchema } from "./scalars.ts";
import { wellKnownSchema } from "./well-known.ts";

/** A field of a message, or of a message in it: `book.name` is two fields. */
export type FieldPath = readonly DescField[];

export interface WriterOptions {
  readonly comments: Comments;
  readonly definitions: Definitions;
  readonly isWithheld?: IsWithheld;
  /** Whether the document has any operation whose `buf.validate` rules hold. */
  readonly someRules?: boolean;
  /** Lets an answer hold the number of an enum's value that is newer than the contract. */
  readonly openEnums?: boolean;
}

/** Writes the schemas of messages and fields: for a request where it is given demands, and else for an answer. */
export class Writer {
  readonly #marks = new Map<DescMessage, { rules: boolean; required: boolean }>();

  constructor(readonly options: WriterOptions) {}

  /** A reference, unless the operation demands more of the message than its contract does. */
  message(desc: DescMessage, demands?: Demands, without: readonly FieldPath[] = []): JsonSchema {
    const constraints = demands?.constraints ?? [];
    const isOwn = without.length > 0 || has(constraints, "someField") ||
      constraints.some((each) => each.kind === "field" && each.constraints.length > 0);
    if (isOwn || isWrapperDesc(desc) || wellKnownSchema(desc)) return this.inPlace(desc, demands, without);
    const shared = demands && { ...demands, constraints: [] };
    const suffix = shared ? this.#suffixOf(desc, shared) : "";
    const ref = this.options.definitions.refer(desc, suffix, () => this.inPlace(desc, shared));
    return allOf(ref, { description: notesOf(constraints) });
  }

  inPlace(desc: DescMessage, demands?: Demands, without: readonly FieldPath[] = []): JsonSchema {
    const own = demands?.constraints ?? [];
    if (isWrapperDesc(desc)) {
      const [value] = desc.fields;
      return scalarSchema(value.scalar, demands ? "request" : "response", [...own, ...inside(own, value)]);
    }
    const known = wellKnownSchema(desc);
    if (known) return allOf(known, { description: notesOf(own) });

    const properties: [string, JsonSchema][] = [];
    const required: string[] = [];
    const shown: DescField[] = [];
    for (const field of desc.fields) {
      if (this.options.isWithheld?.(field)) continue;
      const below = pathsBelow(without, field);
      const ofField = demands && demandsOfField(demands, field);
      if (below.some(({ length }) => length === 0) || isLeftOut(field, demands, ofField)) continue;
      const schema = this.field(field, ofField, below);
      shown.push(field);
      properties.push([field.jsonName, schema]);
      const isAlways = ofField ? has(ofField.constraints, "required") : field.presence !== Presence.EXPLICIT;
      // A message is there already if the path sets one of its fields.
      if (below.length > 0 ? schema.required : isAlways) required.push(field.jsonName);
    }
    const constraints = demands?.rules && !demands.partial ? [...own, ...fromMessageRules(desc)] : own;
    return allOf(
      { type: "object", description: descriptionOf(this.options.comments, desc.typeName) },
      { description: notesOf(constraints), deprecated: desc.deprecated || undefined },
      { properties: Object.fromEntries(properties), required: required.length > 0 ? required : undefined },
      choiceKeywords(shown, constraints, without.map(([field]) => field), demands !== undefined),
    );
  }

  field(field: DescField, demands?: Demands, without: readonly FieldPath[] = []): JsonSchema {
    return allOf(
      { description: descriptionOf(this.options.comments, `${field.parent.typeName}.${field.name}`) },
      this.#whole(field, demands, without),
      {
        deprecated: field.deprecated || undefined,
        [demands ? "writeOnly" : "readOnly"]: hasBehavior(field, demands ? "INPUT_ONLY" : "OUTPUT_ONLY") || undefined,
      },
    );
  }

  #whole(field: DescField, demands: Demands | undefined, without: readonly FieldPath[]): JsonSchema {
    if (field.fieldKind !== "list" && field.fieldKind !== "map") {
      const own = demands && { ...demands, constraints: [...defaultOf(field), ...demands.constraints] };
      return this.#one(field, own, without);
    }
    const constraints = demands?.constraints ?? [];
    const item = this.#one(field, demands && demandsOfItems(demands), []);
    const unit = field.fieldKind === "list" ? "Items" : "Properties";
    return allOf(
      field.fieldKind === "list"
        ? { type: "array", items: item, uniqueItems: has(constraints, "unique") || undefined }
        : {
          type: "object",
          propertyNames: keySchema(field.mapKey, inside(constraints, "keys")),
          additionalProperties: item,
        },
      ...constraints.map((each) =>
        each.kind === "size" ? { [`min${unit}`]: each.min || undefined, [`max${unit}`]: each.max } : {}
      ),
      { description: notesOf(constraints) },
    );
  }

  #one(field: DescField, demands: Demands | undefined, without: readonly FieldPath[]): JsonSchema {
    if (field.message) return this.message(field.message, demands, without);
    if (field.enum) return this.#enum(field.enum, demands?.constraints);
    return scalarSchema(field.scalar ?? ScalarType.STRING, demands ? "request" : "response", demands?.constraints);
  }

  #enum(desc: DescEnum, constraints: Constraints | undefined): JsonSchema {
    if (desc.typeName === "google.protobuf.NullValue") return { type: "null" };
    const { comments, definitions, openEnums } = this.options;
    const values = desc.values.filter(({ number }) => admits(constraints ?? [], number));
    const write = (): JsonSchema =>
      allOf(
        { type: "string", description: describeEnum(comments, desc, values), deprecated: desc.deprecated || undefined },
        values.length > 0 ? { enum: values.map(({ name }) => name) } : { not: {} },
      );
    const names = values.length < desc.values.length ? write() : definitions.refer(desc, "", write);
    if (!constraints) return openEnums && desc.open ? { anyOf: [names, { type: "integer" }] } : names;
    const defaults = constraints.map((each) =>
      each.kind === "default" ? { default: desc.value[Number(each.value)]?.name } : {}
    );
    return allOf(names, ...defaults, { description: notesOf(constraints) });
  }

  /** A message has one definition for each way in which requests differ over it. */
  #suffixOf(desc: DescMessage, { rules, partial }: Demands): string {
    const unchecked = !rules && this.options.someRules && this.#marksIn(desc).rules;
    const isPatch = partial && (this.#marksIn(desc).required || (rules && this.#marksIn(desc).rules));
    return (isPatch ? "Patch" : "Input") + (unchecked ? "-Unchecked" : "");
  }

  /** Whether any message inside this one has rules, or a field that a partial update treats otherwise. */
  #marksIn(desc: DescMessage): { rules: boolean; required: boolean } {
    let marks = this.#marks.get(desc);
    if (marks) return marks;
    const messages = typesIn([desc]).filter((type) => type.kind === "message");
    const fields = messages.flatMap((message) => message.fields);
    marks = {
      rules: [...messages, ...messages.flatMap(({ oneofs }) => oneofs), ...fields].some(rulesOf),
      required: fields.some((field) => hasBehavior(field, "REQUIRED") || isOutputName(field)),
    };
    this.#marks.set(desc, marks);
    return marks;
  }
}

/** The rest of the paths that start at `field`. */
export function pathsBelow(paths: readonly FieldPath[], field: DescField): FieldPath[] {
  return paths.filter(([first]) => first === field).map((path) => path.slice(1));
}

function isLeftOut(field: DescField, ofMessage: Demands | undefined, demands: Demands | undefined): boolean {
  if (!demands) return hasBehavior(field, "INPUT_ONLY");
  // An update names its resource by it.
  if (has(demands.constraints, "required") || (ofMessage?.partial && isOutputName(field))) return false;
  return has(demands.constraints, "forbidden") || hasBehavior(field, "OUTPUT_ONLY");
}

function isOutputName(field: DescField): boolean {
  return field.name === "name" && hasBehavior(field, "OUTPUT_ONLY");
}

function defaultOf(field: DescField): Constraints {
  const value = field.fieldKind === "scalar" || field.fieldKind === "enum" ? field.getDefaultValue() : undefined;
  if (value === undefined) return [];
  return [{ kind: "default", value: value instanceof Uint8Array ? base64Encode(value) : value }];
}
