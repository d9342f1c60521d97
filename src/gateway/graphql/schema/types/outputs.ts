import {
  type DescExtension,
  type DescField,
  type DescMessage,
  getExtension,
  hasExtension,
  ScalarType,
} from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";
import { GraphQLError } from "graphql";
import type { AnyMessage } from "../../../../mediator/values/messages.ts";
import { fail } from "../../../../mediator/values/result.ts";
import { isFallible, unwritable } from "../../../contracts/unwritable.ts";
import { exchangeOf } from "../../execute/context.ts";
import { generated, propertyReader } from "../generated.ts";
import type { Convert, Leaves, Ref } from "./leaves.ts";
import type { Member, Model } from "../model/model.ts";
import { camelCase, upperFirst } from "../model/names.ts";
import type { Builder } from "../options.ts";

/** A GraphQL output type, and how to get its value from a message. */
export interface Output {
  readonly type: Ref;
  readonly nullable: Ref;
  readonly read: (message: AnyMessage, args?: unknown, context?: unknown) => unknown;
}

export const PLACEHOLDER = { name: "_", description: "GraphQL needs at least one field, and this type has none." };

/** The types of a map's keys and values, by their names. */
export interface EntryTypes {
  readonly key: string;
  readonly value: string;
  readonly nullable: boolean;
}

/** What the entry type of a map field is called, before "Input". */
export function entryName(model: Model, field: DescField, { key, value, nullable }: EntryTypes): string {
  if (model.mapping.shortNames) return `${key}To${nullable ? "Nullable" : ""}${value}Entry`;
  return `${model.nameOf(field.parent)}_${upperFirst(camelCase(field.name))}Entry`;
}

export function nameOfRef(ref: Ref): string {
  return typeof ref === "string" ? ref : ref.name;
}

/** The object types of one schema. Their values are the Protobuf messages themselves. */
export class Outputs {
  readonly #builder: Builder;
  readonly #model: Model;
  readonly #leaves: Leaves;
  readonly #refs = new Map<string, Ref>();
  readonly #undefined: DescMessage[] = [];

  constructor(builder: Builder, model: Model, leaves: Leaves) {
    this.#builder = builder;
    this.#model = model;
    this.#leaves = leaves;
  }

  has(desc: DescMessage): boolean {
    return this.#refs.has(desc.typeName);
  }

  /** Makes a type that was defined elsewhere stand for `desc`. */
  adopt(desc: DescMessage, ref: Ref): void {
    this.#refs.set(desc.typeName, ref);
  }

  objectOf(desc: DescMessage): Ref {
    if (!this.#refs.has(desc.typeName)) {
      const ref = this.#builder.objectRef(this.#model.nameOf(desc));
      this.#refs.set(desc.typeName, ref.implement({ description: this.#model.comments[desc.typeName] }));
      this.#undefined.push(desc);
    }
    return this.#refs.get(desc.typeName);
  }

  /** Gives fields to the types asked for so far, and to those that they lead to. A loop, since chains can be long. */
  complete(): void {
    for (let desc = this.#undefined.pop(); desc; desc = this.#undefined.pop()) {
      const fields = this.#model.shownMembers(desc).map((
        member,
      ): [Member, Output] => [member, this.ofField(member.field)]);
      this.#builder.objectFields(
        this.objectOf(desc),
        (t) =>
          fields.length === 0
            ? {
              [PLACEHOLDER.name]: t.boolean({ description: PLACEHOLDER.description, resolve: generated(() => null) }),
            }
            : Object.fromEntries(fields.map(([{ name, description, deprecationReason }, { type, nullable, read }]) => [
              name,
              t.field({ type, nullable, description, deprecationReason, resolve: generated(read) as Ref }),
            ])),
      );
    }
  }

  /** A whole message as the value of a field. */
  ofMessage(desc: DescMessage): Output {
    const leaf = this.#leaves.ofMessage(desc);
    return {
      type: leaf?.type ?? this.objectOf(desc),
      nullable: true,
      read: naming(leaf?.toGraphql, desc, () => "value") ?? ((message) => message),
    };
  }

  ofField(field: DescField | DescExtension): Output {
    const leaf = this.#leaves.ofField(field);
    const type = leaf?.type ?? this.objectOf(field.message!);
    const convert = naming(leaf?.toGraphql, field.message, () => `field ${this.#placeOf(field)}`);
    const fallible = field.message !== undefined && isFallible(field.message);
    const hasNull = leaf?.hasNull ?? false;
    const get = getter(field);

    if (field.fieldKind === "list") {
      const read: Output["read"] = !convert
        ? get
        : fallible
        ? (message, _args, context) => those(get(message) as unknown[], convert, context)
        : (message) => (get(message) as unknown[]).map(convert);
      return { type: [type], nullable: { list: false, items: hasNull }, read };
    }
    if (field.fieldKind === "map") {
      const key = keyReader(field.mapKey);
      const entry = ([text, value]: [string, unknown]): unknown => ({
        key: key(text),
        value: convert ? convert(value) : value,
      });
      const read: Output["read"] = (message, _args, context) => {
        const entries = Object.entries(get(message) as object);
        return fallible ? those(entries, entry, context) : entries.map(entry);
      };
      return { type: [this.#entryOf(field, type, hasNull)], nullable: false, read };
    }
    const read = !convert ? get : (message: AnyMessage): unknown => {
      const value = get(message);
      return value === undefined ? null : convert(value);
    };
    if (!this.#model.isPresent(field)) return { type, nullable: hasNull || field.presence === Presence.EXPLICIT, read };
    const readPresent = (message: AnyMessage): unknown => read(message) ?? refuseMissing(this.#placeOf(field));
    return { type, nullable: false, read: readPresent };
  }

  #placeOf(field: DescField | DescExtension): string {
    const parent = field.kind === "field" ? field.parent : field.extendee;
    return `${parent.name}.${this.#model.members(parent).find((member) => member.field === field)?.name}`;
  }

  #entryOf(field: DescField & { fieldKind: "map" }, type: Ref, nullable: boolean): Ref {
    const keyType = this.#leaves.ofScalar(field.mapKey).type;
    const wanted = entryName(this.#model, field, { key: nameOfRef(keyType), value: nameOfRef(type), nullable });
    const id = this.#model.mapping.shortNames ? `entry ${wanted}` : `${field.parent.typeName}.${field.name}`;
    if (!this.#refs.has(id)) {
      const name = this.#model.namespace.claim(wanted);
      const ref = this.#builder.objectRef<Ref>(name).implement({
        description: "An entry of a map.",
        fields: (t) => ({
          key: t.field({ type: keyType, nullable: false, resolve: generated((entry: Ref) => entry.key) }),
          value: t.field({ type, nullable, resolve: generated((entry: Ref) => entry.value) }),
        }),
      });
      this.#refs.set(id, ref);
    }
    return this.#refs.get(id);
  }
}

function refuseMissing(place: string): never {
  const problem = `The answer has no ${place}, which is declared present. Set it, or take it out of present.`;
  const { message, ...extensions } = fail("INTERNAL", "VALUE_MISSING", problem).failure;
  throw new GraphQLError(message, { extensions });
}

/** The same conversion, whose failure names the field. */
function naming(convert: Convert | undefined, desc: DescMessage | undefined, place: () => string): Convert | undefined {
  if (!convert || !desc || !isFallible(desc)) return convert;
  return (value) => {
    try {
      return convert(value);
    } catch {
      const { message, ...extensions } = unwritable(place(), desc).failure;
      throw new GraphQLError(message, { extensions });
    }
  };
}

/** The items that can be shown. Neither they nor their list may be null, so a failure would spread to the parents. */
function those<T>(items: readonly T[], convert: (item: T) => unknown, context: unknown): unknown[] {
  const shown: unknown[] = [];
  for (const item of items) {
    try {
      shown.push(convert(item));
    } catch (error) {
      exchangeOf(context).leaveOut(error as GraphQLError);
    }
  }
  return shown;
}

/** Reads a field, giving `undefined` where it is not set. */
export function getter(field: DescField | DescExtension): (message: AnyMessage) => unknown {
  if (field.kind === "extension") {
    return (message) =>
      field.fieldKind === "list" || hasExtension(message, field) ? getExtension(message, field) : undefined;
  }
  const { localName, oneof } = field;
  if (oneof) {
    return (message) => {
      const chosen = message[oneof.localName] as { case?: string; value?: unknown };
      return chosen.case === localName ? chosen.value : undefined;
    };
  }
  // The default of an unset proto2 field is on the message's prototype.
  if (field.presence === Presence.EXPLICIT) {
    return (message) => Object.hasOwn(message, localName) ? message[localName] : undefined;
  }
  return propertyReader(localName);
}

/** A message holds every map key as a string. */
function keyReader(type: ScalarType): Convert {
  if (type === ScalarType.BOOL) return (text) => text === "true";
  const isInt = [ScalarType.INT32, ScalarType.SINT32, ScalarType.SFIXED32].includes(type);
  return isInt ? Number : (text) => text;
}
