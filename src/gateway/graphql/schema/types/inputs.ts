import { type DescExtension, type DescField, type DescMessage, setExtension } from "@bufbuild/protobuf";
import type { MethodEndpoint } from "../../../../mediator/dispatch/endpoint.ts";
import { buildMessage, FieldValueError } from "../../../../mediator/values/messages.ts";
import type { PackedValues } from "../../../intake/body/packed-values.ts";
import { agree, InputShapes, type Shape, type ShapeField } from "./input-shapes.ts";
import type { ConvertInput, Leaves, Ref } from "./leaves.ts";
import type { Member, Model } from "../model/model.ts";
import { shortName, upperFirst } from "../model/names.ts";
import type { Builder } from "../options.ts";
import { entryName, nameOfRef, PLACEHOLDER } from "./outputs.ts";
import { rootOf } from "../roots/place.ts";

/** The definition of an input field or an argument, as Pothos takes it. */
export interface InputField {
  readonly type: Ref;
  readonly required: Ref;
  readonly description?: string;
  readonly deprecationReason?: string;
}

export type Values = Record<string, unknown>;

interface Input {
  readonly convert: ConvertInput;
  readonly hasNull: boolean;
}

/** The input types of one schema, and the way from their values to what `buildMessage` takes. */
export class Inputs {
  readonly #builder: Builder;
  readonly #model: Model;
  readonly #leaves: Leaves;
  readonly #shapes: InputShapes;
  /** By message. One has several where operations demand different things of it. */
  readonly #types = new Map<string, { readonly shape: Shape; readonly ref: Ref }[]>();
  readonly #entries = new Map<unknown, Ref>();
  readonly #inputs = new Map<Member, Input>();
  readonly #undefined: (() => void)[] = [];

  constructor(builder: Builder, model: Model, leaves: Leaves) {
    this.#builder = builder;
    this.#model = model;
    this.#leaves = leaves;
    this.#shapes = new InputShapes(model);
  }

  /** The input type of an operation's request, unless that has nothing to give. */
  requestOf(route: MethodEndpoint): Ref | undefined {
    const shape = this.#shapes.ofRequest(route);
    return shape.fields.length === 0 ? undefined : this.#inOrder(this.#objectOf(shape, this.#ownerOf(route)));
  }

  /** The fields of an operation's request, as arguments. */
  argumentsOf(route: MethodEndpoint): [string, InputField][] {
    return this.#inOrder(this.#fieldsOf(this.#shapes.ofRequest(route), this.#ownerOf(route)));
  }

  /** Gives fields to the types asked for so far, and to those that they lead to. */
  complete(): void {
    for (let define = this.#undefined.pop(); define; define = this.#undefined.pop()) define();
  }

  /** @throws FieldValueError, or FailureError for too many values */
  convert(desc: DescMessage, values: Values, packed: PackedValues): Values {
    const init: Values = {};
    let extensions: [DescExtension, unknown][] | undefined;
    for (const member of this.#model.members(desc)) {
      const { field, name } = member;
      const given = Object.hasOwn(values, name) ? values[name] : undefined;
      if (given === undefined) continue;
      const { convert, hasNull } = this.#inputOf(member);
      if (given === null && !hasNull) continue;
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

  #ownerOf(route: MethodEndpoint): string {
    return upperFirst(rootOf(route, this.#model.mapping).name);
  }

  /** Where a message may have several types, the earliest operation's gets the plain name, so that it keeps it. */
  #inOrder<T>(defined: T): T {
    if (this.#model.mapping.exactTypes) this.complete();
    return defined;
  }

  /** `owner` is the operation that takes it, in `member` unless it is the request. */
  #objectOf(shape: Shape, owner: string, member?: Member): Ref {
    const { typeName } = shape.desc;
    const types = this.#types.get(typeName) ?? [];
    const known = types.find((type) => agree(type.shape, shape));
    if (known) return known.ref;
    const name = this.#nameOf(shape, member ? `${owner}_${upperFirst(member.name)}` : owner);
    const ref = this.#builder.inputRef(this.#model.namespace.claim(name));
    this.#types.set(typeName, [...types, { shape, ref }]);
    this.#undefined.push(() => {
      const fields = this.#fieldsOf(shape, owner);
      const placeholder = { type: "Boolean", required: false, description: PLACEHOLDER.description };
      this.#implement(ref, this.#model.comments[typeName], fields.length ? fields : [[PLACEHOLDER.name, placeholder]]);
    });
    return ref;
  }

  /** That of `RegisterRequest` is `RegisterInput`, unless a `Register` would want that. */
  #nameOf(shape: Shape, place: string): string {
    const { desc, use: { isPatch, demands } } = shape;
    const { namespace } = this.#model;
    const full = this.#model.nameOf(desc);
    const stem = this.#model.isRenamed(desc) || !shortName(desc).endsWith("Request")
      ? full
      : full.replace(/(?<=.)Request$/, "");
    const isPart = isPatch || (demands.partial && !agree(shape, this.#shapes.ofMessage(desc, demands.rules)));
    const suffix = isPart ? "PatchInput" : "Input";
    const isSecond = this.#types.get(desc.typeName)?.some(({ ref }) =>
      [stem + suffix, full + suffix].includes(ref.name)
    );
    if (isSecond) return place + suffix;
    return (namespace.isFree(stem) && namespace.isFree(stem + suffix) ? stem : full) + suffix;
  }

  #fieldsOf({ fields }: Shape, owner: string): [string, InputField][] {
    return fields.map((field) => [field.member.name, this.#define(field, owner)]);
  }

  #define({ member, shape, required: demanded }: ShapeField, owner: string): InputField {
    const { field, description } = member;
    const leaf = this.#leaves.ofField(field, "input");
    const type = leaf?.type ?? this.#objectOf(shape!, owner, member);
    const hasNull = leaf?.hasNull ?? false;
    const required = demanded && (!hasNull || field.fieldKind !== "message");
    // GraphQL does not let a required input be deprecated.
    const described = { description, deprecationReason: required ? undefined : member.deprecationReason };
    if (field.fieldKind === "list") {
      return { ...described, type: [type], required: { list: required, items: !hasNull } };
    }
    if (field.fieldKind === "map") return { ...described, type: [this.#entryOf(field, type, hasNull)], required };
    return { ...described, type, required };
  }

  #entryOf(field: DescField & { fieldKind: "map" }, type: Ref, nullable: boolean): Ref {
    const key = this.#leaves.ofScalar(field.mapKey).type;
    const value = nameOfRef(type).replace(/Input$/, "");
    const name = `${entryName(this.#model, field, { key: nameOfRef(key), value, nullable })}Input`;
    const id = this.#model.mapping.shortNames ? `${name} ${nameOfRef(type)}` : field;
    if (!this.#entries.has(id)) {
      this.#entries.set(id, this.#builder.inputRef(this.#model.namespace.claim(name)));
      this.#implement(this.#entries.get(id), "An entry of a map.", [
        ["key", { type: key, required: true }],
        ["value", { type, required: !nullable }],
      ]);
    }
    return this.#entries.get(id);
  }

  #inputOf(member: Member): Input {
    let input = this.#inputs.get(member);
    if (!input) this.#inputs.set(member, input = this.#reader(member));
    return input;
  }

  #reader({ field }: Member): Input {
    const leaf = this.#leaves.ofField(field, "input");
    const one: ConvertInput = leaf
      ? leaf.fromGraphql ?? ((value) => value)
      : (values, packed) => this.convert(field.message!, values as Values, packed);
    if (field.fieldKind !== "list" && field.fieldKind !== "map") {
      return { convert: one, hasNull: leaf?.hasNull ?? false };
    }
    const convert: ConvertInput = field.fieldKind === "list"
      ? (list, packed) => (list as unknown[]).map((item, index) => at(index, () => one(item, packed)))
      : (entries, packed) => toMap(entries as Values[], (value) => one(value, packed));
    return { convert, hasNull: false };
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
