import { type DescExtension, type DescField, type DescMessage, setExtension } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";
import { buildMessage, FieldValueError } from "../../../mediator/values/messages.ts";
import type { PackedValues } from "../../intake/body/packed-values.ts";
import type { ConvertInput, Leaves, Ref } from "./leaves.ts";
import type { Member, Model } from "./model.ts";
import { shortName } from "./names.ts";
import type { Builder } from "./options.ts";
import { entryName, PLACEHOLDER } from "./outputs.ts";

/** The definition of an input field or an argument, as Pothos takes it. */
export interface InputField {
  readonly type: Ref;
  readonly required: Ref;
  readonly description?: string;
  readonly deprecationReason?: string;
}

export type Values = Record<string, unknown>;

interface Input {
  readonly definition: InputField;
  readonly convert: ConvertInput;
  readonly hasNull: boolean;
}

/** The input types of one schema, and the way from their values to what `buildMessage` takes. */
export class Inputs {
  readonly #builder: Builder;
  readonly #model: Model;
  readonly #leaves: Leaves;
  readonly #refs = new Map<string, Ref>();
  readonly #inputs = new Map<Member, Input>();
  readonly #undefined: (() => void)[] = [];

  constructor(builder: Builder, model: Model, leaves: Leaves) {
    this.#builder = builder;
    this.#model = model;
    this.#leaves = leaves;
  }

  /** The input type of a message. That of `RegisterRequest` is `RegisterInput`, unless a `Register` would want that. */
  objectOf(desc: DescMessage): Ref {
    if (!this.#refs.has(desc.typeName)) {
      const model = this.#model;
      const full = model.nameOf(desc);
      const stem = model.isRenamed(desc) || !shortName(desc).endsWith("Request")
        ? full
        : full.replace(/(?<=.)Request$/, "");
      const fits = model.namespace.isFree(stem) && model.namespace.isFree(`${stem}Input`);
      const ref = this.#builder.inputRef(model.namespace.claim(`${fits ? stem : full}Input`));
      this.#refs.set(desc.typeName, ref);
      this.#undefined.push(() => {
        const fields = this.fieldsOf(desc);
        const placeholder = { type: "Boolean", required: false, description: PLACEHOLDER.description };
        this.#implement(
          ref,
          model.comments[desc.typeName],
          fields.length > 0 ? fields : [[PLACEHOLDER.name, placeholder]],
        );
      });
    }
    return this.#refs.get(desc.typeName);
  }

  /** Gives fields to the types asked for so far, and to those that they lead to. */
  complete(): void {
    for (let define = this.#undefined.pop(); define; define = this.#undefined.pop()) define();
  }

  fieldsOf(desc: DescMessage): [string, InputField][] {
    return this.#model.members(desc).map((member) => [member.name, this.#inputOf(desc, member).definition]);
  }

  /** @throws FieldValueError, or FailureError for too many values */
  convert(desc: DescMessage, values: Values, packed: PackedValues): Values {
    const init: Values = {};
    let extensions: [DescExtension, unknown][] | undefined;
    for (const member of this.#model.members(desc)) {
      const { field, name } = member;
      const { convert, hasNull } = this.#inputOf(desc, member);
      const given = Object.hasOwn(values, name) ? values[name] : undefined;
      if (given === undefined || (given === null && !hasNull)) continue;
      try {
        const value = convert(given, packed);
        if (field.kind === "extension") (extensions ??= []).push([field, value]);
        else if (field.oneof) choose(init, field, value);
        else init[field.localName] = value;
      } catch (error) {
        throw error instanceof FieldValueError ? error.within(field.name) : error;
      }
    }
    if (!extensions) return init;
    const message = buildMessage(desc, init);
    for (const [extension, value] of extensions) {
      setExtension(message, extension, extensionValue(extension, value) as never);
    }
    return message;
  }

  #inputOf(parent: DescMessage, member: Member): Input {
    let input = this.#inputs.get(member);
    if (!input) this.#inputs.set(member, input = this.#define(parent, member));
    return input;
  }

  #define(parent: DescMessage, { field, description, deprecationReason }: Member): Input {
    const leaf = this.#leaves.ofField(field);
    const type = leaf?.type ?? this.objectOf(field.message!);
    const hasNull = leaf?.hasNull ?? false;
    const convert: ConvertInput = leaf
      ? leaf.fromGraphql ?? ((value) => value)
      : (values, packed) => this.convert(field.message!, values as Values, packed);
    const described = { description, deprecationReason };

    if (field.fieldKind === "list") {
      return {
        definition: { ...described, type: [type], required: { list: false, items: !hasNull } },
        convert: (list, packed) => (list as unknown[]).map((item, index) => at(index, () => convert(item, packed))),
        hasNull: false,
      };
    }
    if (field.fieldKind === "map") {
      const entry = this.#builder.inputRef(
        this.#model.namespace.claim(`${entryName(this.#model, parent, field)}Input`),
      );
      this.#implement(entry, "An entry of a map.", [
        ["key", { type: this.#leaves.ofScalar(field.mapKey).type, required: true }],
        ["value", { type, required: !hasNull }],
      ]);
      return {
        definition: { ...described, type: [entry], required: false },
        convert: (entries, packed) => toMap(entries as Values[], (value) => convert(value, packed)),
        hasNull: false,
      };
    }
    // A required message that holds itself could never be written, so `buildMessage` checks those instead.
    const required = field.presence === Presence.LEGACY_REQUIRED && leaf !== undefined && !hasNull;
    // GraphQL does not let a required input be deprecated.
    return {
      definition: required ? { description, type, required } : { ...described, type, required },
      convert,
      hasNull,
    };
  }

  #implement(ref: Ref, description: string | undefined, fields: readonly [string, InputField][]): void {
    this.#builder.inputType(ref, {
      description,
      fields: (t) => Object.fromEntries(fields.map(([name, definition]) => [name, t.field(definition)])),
    });
  }
}

function at(index: number, convert: () => unknown): unknown {
  try {
    return convert();
  } catch (error) {
    throw error instanceof FieldValueError ? error.within(`[${index}]`) : error;
  }
}

function choose(init: Values, field: DescField, value: unknown): void {
  const { localName } = field.oneof!;
  const other = Object.hasOwn(init, localName) ? init[localName] as { case: string } : undefined;
  if (other) throw new FieldValueError("", `must not be given together with ${other.case}`);
  init[localName] = { case: field.localName, value };
}

function toMap(entries: readonly Values[], convert: (value: unknown) => unknown): Values {
  const map = new Map<string, unknown>();
  entries.forEach(({ key, value = null }, index) =>
    at(index, () => {
      if (map.has(String(key))) throw new FieldValueError("key", "is given twice");
      map.set(String(key), convert(value));
    })
  );
  return Object.fromEntries(map);
}

/** Extensions are stored as bytes, so theirs are the only values that `buildMessage` does not complete. */
function extensionValue({ message }: DescExtension, value: unknown): unknown {
  if (!message || message.typeName === "google.protobuf.Struct") return value;
  const build = (item: unknown): unknown =>
    typeof item === "object" && !(item instanceof Uint8Array) ? buildMessage(message, item) : item;
  return Array.isArray(value) ? value.map(build) : build(value);
}
