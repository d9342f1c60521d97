// Reads an operation's Valibot schema beside the message that it checks. @valibot/to-json-schema describes the value in
// memory instead, whose names, enums, oneofs and 64-bit integers differ from those in JSON.
import { create, type DescField, type DescMessage, type DescOneof } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";
import * as v from "valibot";
import type { Validator } from "../../../mediator/features/validation/validator.ts";
import { type Constraint, type Constraints, REQUIRED } from "./constraint.ts";
import { among, changedBy, fromAction, fromHelper, isValue, type Part } from "./validator-rules.ts";

/** What a schema checks: a whole field, one of its values, or a message. */
interface Subject {
  readonly field?: DescField;
  readonly message?: DescMessage;
  readonly around: Around;
}

interface Around {
  /** The schemas around a subject. One that contains itself is followed once. */
  readonly schemas: readonly Part[];
  readonly runsOwnCode: boolean;
}

export function fromValidator(
  validator: Validator | undefined,
  message: DescMessage,
  runsOwnCode: boolean,
): Constraints {
  const around = { schemas: [], runsOwnCode };
  return validator ? read(validator as unknown as Part, { message, around }) : [];
}

/** A schema's steps in the order that they run. Nothing is known after an `undefined`. */
function stepsOf(part: Part): (Part | undefined)[] {
  if ("fallback" in part) return [undefined];
  const helper = part.pipe?.find(fromHelper);
  if (helper) return [helper, undefined];
  return part.pipe?.flatMap(stepsOf) ?? (part.wrapped ? stepsOf(part.wrapped) : [part]);
}

function read(schema: Part, outer: Subject): Constraints {
  if (outer.around.schemas.includes(schema)) return [];
  const subject = { ...outer, around: { ...outer.around, schemas: [...outer.around.schemas, schema] } };
  const found: Constraint[] = [];
  const changed = new Set<string>();
  let known = true;
  let partsChecked = false;
  for (const step of stepsOf(schema)) {
    // A schema passes on what the schemas of its parts made of them.
    if (!step || (step.kind === "schema" && partsChecked)) known = false;
    else if (step.kind === "transformation") {
      const patterns = changedBy(step);
      patterns?.forEach((pattern) => changed.add(pattern));
      known &&= patterns !== undefined;
    } else if (step.type === "description" || step.type === "examples") found.push(...fromAction(step));
    else if (known) {
      const constraints = fromHelper(step) ?? (step.kind === "schema" ? fromSchema(step, subject) : fromAction(step));
      found.push(...changed.size > 0 ? afterTidying(constraints, [...changed].join("|")) : constraints);
      partsChecked ||= Boolean(step.entries ?? step.item ?? step.value);
      known = !["union", "variant", "intersect", "lazy"].includes(step.type);
    }
  }
  return found;
}

function afterTidying(constraints: Constraints, pattern: string): Constraints {
  return constraints.flatMap((each): Constraints => {
    // No tidying makes text out of none.
    const always = each.kind === "note" || (each.kind === "size" && each.min === 1 && each.max === undefined);
    return always ? [each] : [{ kind: "unless", pattern, constraints: [each] }];
  });
}

function fromSchema(schema: Part, subject: Subject): Constraints {
  const { field, message, around } = subject;
  const options = schema.options as readonly Part[];
  const item = { message: field?.message, around };
  switch (schema.type) {
    case "number":
      return [{ kind: "notNaN" }];
    case "literal":
      return among("in", [schema.literal]);
    case "picklist":
    case "enum":
      return among("in", options);
    case "intersect":
      return options.flatMap((option) => read(option, subject));
    case "union": {
      const each = options.map((option) => read(option, subject));
      const lists = each.map((constraints) => constraints.find(({ kind }) => kind === "in"));
      const values = lists.map((list) => list && "values" in list ? list.values : [undefined]).flat();
      if (values.every(isValue)) return among("in", values);
      return message || each.some(({ length }) => length === 0) ? [] : [{ kind: "either", options: each }];
    }
    case "lazy":
      // A getter that looks at the value may give another schema each time.
      return schema.getter?.length === 0 && !schema.async ? read(schema.getter(), subject) : [];
    case "array":
      return field?.fieldKind === "list" ? [{ kind: "items", constraints: read(schema.item!, item) }] : [];
    case "record":
      if (field?.fieldKind !== "map") return [];
      return [
        { kind: "keys", constraints: read(schema.key!, { around }) },
        { kind: "items", constraints: read(schema.value!, item) },
      ];
  }
  const { entries } = schema;
  if (!entries || !message) return [];
  return message.members.filter(({ localName }) => Object.hasOwn(entries, localName)).flatMap((member) => {
    const entry = entries[member.localName];
    return member.kind === "oneof" ? ofOneof(entry, member, around) : [ofField(entry, member, around)];
  });
}

function ofField(schema: Part, field: DescField, around: Around): Constraint {
  const message = field.fieldKind === "message" ? field.message : undefined;
  const constraints = [...read(schema, { field, message, around })];
  if (refusesUnset(schema, field, around)) constraints.push(REQUIRED);
  else if (isValue(schema.default) && !(field.localName in create(field.parent))) {
    constraints.push({ kind: "default", value: schema.default });
  }
  return { kind: "field", field, constraints };
}

function ofOneof(schema: Part, oneof: DescOneof, around: Around): Constraints {
  const some: Constraints = refusesUnset(schema, oneof, around) ? [{ kind: "someField", fields: oneof.fields }] : [];
  const [first] = stepsOf(schema);
  const options = (first?.type === "variant" || first?.type === "union" ? first.options : [first]) as Partial<Part>[];
  const casesOf = (option: Partial<Part> | undefined): readonly unknown[] | undefined => {
    const { type, literal, options } = option?.entries?.case ?? {};
    return type === "literal" ? [literal] : type === "picklist" ? options : type === "undefined" ? [] : undefined;
  };
  return [
    ...some,
    ...oneof.fields.map((field): Constraint => {
      const fitting = options.filter((option) => casesOf(option)?.includes(field.localName) ?? true);
      if (fitting.length === 0) return { kind: "field", field, constraints: [{ kind: "forbidden" }] };
      const certain = fitting.filter(casesOf);
      const value = certain.length === 1 && fitting.every((each) => each === certain[0] || isForNone(each))
        ? certain[0].entries?.value
        : undefined;
      return { kind: "field", field, constraints: value ? read(value, { message: field.message, around }) : [] };
    }),
  ];
}

/** Such as `{ case: v.optional(v.undefined()) }`. */
function isForNone({ entries }: Partial<Part>): boolean {
  return entries?.case?.wrapped?.type === "undefined";
}

/** Tries the schema on a field that was not sent, which also finds what a check of the author's refuses. */
function refusesUnset(schema: Part, member: DescField | DescOneof, { runsOwnCode }: Around): boolean {
  if (schema.async || (!runsOwnCode && hasOwnCode(schema))) {
    // It might look something up, so it is not run.
    const absent = member.kind === "field" && member.presence !== Presence.IMPLICIT &&
      !(member.localName in create(member.parent));
    return absent && !("fallback" in schema) && !["optional", "exact_optional", "nullish"].includes(schema.type);
  }
  try {
    return !v.is(v.object({ [member.localName]: schema as unknown as v.GenericSchema }), create(member.parent));
  } catch {
    return true;
  }
}

const TAKES_FUNCTION = /check|custom|transform|lazy|guard|_items?$/;

function hasOwnCode(schema: Part): boolean {
  const parts = new Set([schema]);
  for (const part of parts) {
    const { type, pipe = [], wrapped, options = [], entries = {} } = part;
    const given = [part.default, "fallback" in part && part.fallback];
    if (TAKES_FUNCTION.test(type) || given.some((value) => typeof value === "function")) return true;
    for (const inner of [...pipe, wrapped, ...options, ...Object.values(entries)]) {
      if (typeof inner === "object" && inner !== null) parts.add(inner as Part);
    }
  }
  return false;
}
