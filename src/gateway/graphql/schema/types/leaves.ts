import {
  type DescEnum,
  type DescEnumValue,
  type DescExtension,
  type DescField,
  type DescMessage,
  fromJson,
  type JsonValue,
  type Message,
  ScalarType,
  toJson,
} from "@bufbuild/protobuf";
import { type Any, type FieldMask, isWrapperDesc, type Timestamp } from "@bufbuild/protobuf/wkt";
import { checkTimestamp, FieldValueError, isFiniteJson } from "../../../../mediator/values/messages.ts";
import { valuesInMask } from "../../../intake/body/message-size.ts";
import type { PackedValues } from "../../../intake/body/packed-values.ts";
import { canBeJoined, shownPaths } from "../../../masks/answers.ts";
import { anyFromJson, anyToJson } from "./any.ts";
import { DEPRECATED, type Model, SCALAR_MESSAGES } from "../model/model.ts";
import { enumValueNames, Namespace } from "../model/names.ts";
import type { Builder } from "../options.ts";
import { CUSTOM_SCALARS, SCALAR_NAMES, type ScalarName, shortestFloat } from "./scalars.ts";

/**
 * A Pothos type reference. Pothos checks references against types known at compile time, and those made from
 * descriptors at run time have none.
 */
// deno-lint-ignore no-explicit-any
export type Ref = any;

export type Convert = (value: unknown) => unknown;
export type ConvertInput = (value: unknown, packed: PackedValues) => unknown;

type Side = "input" | "output";

/** A GraphQL scalar or enum, and the way between its values and those of a message. Absent ways change nothing. */
export interface Leaf {
  readonly type: Ref;
  /** Throws for a value that cannot be shown. */
  readonly toGraphql?: Convert;
  readonly fromGraphql?: ConvertInput;
  /** Whether `null` is a value, and not the lack of one. */
  readonly hasNull?: boolean;
}

/** The scalars and enums of one schema. Each is added when it is first used. */
export class Leaves {
  readonly #builder: Builder;
  readonly #model: Model;
  readonly #scalars = new Map<string, Ref>();
  readonly #enums = new Map<string, Leaf>();

  constructor(builder: Builder, model: Model) {
    this.#builder = builder;
    this.#model = model;
  }

  /** The leaf for one value of a field, or `undefined` if that is an object. */
  ofField(field: DescField | DescExtension, side: Side = "output"): Leaf | undefined {
    if (field.enum) return this.#ofEnum(field.enum, side);
    if (!field.message) return this.ofScalar(field.scalar, field.fieldKind === "map" ? "" : field.name);
    // The runtime holds a Struct as JSON, and a lone wrapper as the value that it wraps.
    if (field.message.typeName === "google.protobuf.Struct") {
      return { type: this.#scalar("JSON"), toGraphql: finiteJson, fromGraphql: jsonObject };
    }
    const bare = isWrapperDesc(field.message) && field.fieldKind === "message" && !field.oneof;
    return bare
      ? this.ofScalar(field.message.fields[0].scalar!, field.name)
      : this.ofMessage(field.message, field.kind === "field" ? field : undefined);
  }

  ofScalar(type: ScalarType, fieldName = ""): Leaf {
    const isId = type === ScalarType.STRING && /(^id|Id)s?$/.test(this.#model.mapping.fieldName(fieldName));
    return {
      type: this.#scalar(isId ? "ID" : SCALAR_NAMES[type]),
      toGraphql: type === ScalarType.FLOAT ? (value) => shortestFloat(value as number) : undefined,
    };
  }

  ofMessage(desc: DescMessage, field?: DescField): Leaf | undefined {
    if (isWrapperDesc(desc)) {
      const { type, toGraphql = (value) => value } = this.ofScalar(desc.fields[0].scalar);
      return {
        type,
        toGraphql: (wrapper) => toGraphql((wrapper as { value: unknown }).value),
        fromGraphql: (value) => ({ value }),
      };
    }
    const name = SCALAR_MESSAGES[desc.typeName];
    if (!name) return undefined;
    const type = this.#scalar(name);
    if (name === "Boolean") return { type, toGraphql: () => true, fromGraphql: emptyMessage };
    // The casts follow from the type's name.
    if (name === "FieldMask") {
      return {
        type,
        toGraphql: (mask) => {
          const { paths } = mask as FieldMask;
          if (!canBeJoined(paths)) throw new RangeError("A path has a comma");
          return { paths: shownPaths(paths, field, this.#model.naming) };
        },
        // A copy, since its paths are about to change, and a variable may be used twice.
        fromGraphql: (mask, packed) => {
          packed.add(valuesInMask((mask as FieldMask).paths.join().length));
          return { ...mask as FieldMask };
        },
      };
    }
    if (name === "DateTime") return { type, toGraphql: (time) => (checkTimestamp(time as Timestamp), time) };
    if (name === "Duration") return { type, toGraphql: (span) => (toJson(desc, span as Message), span) };
    if (desc.name === "Any") {
      return {
        type,
        toGraphql: (any) => anyToJson(any as Any, this.#model),
        fromGraphql: (json, packed) => anyFromJson(json as JsonValue, this.#model, packed),
      };
    }
    const fromGraphql = (json: unknown): unknown => {
      if (desc.name === "ListValue" && !Array.isArray(json)) throw new FieldValueError("", "must be a list");
      return fromJson(desc, (desc.name === "Struct" ? jsonObject(json) : json) as JsonValue);
    };
    return {
      type,
      hasNull: desc.name === "Value",
      toGraphql: (message) => toJson(desc, message as Message),
      fromGraphql,
    };
  }

  #scalar(name: ScalarName): Ref {
    if (!(name in CUSTOM_SCALARS)) return name;
    if (!this.#scalars.has(name)) {
      this.#scalars.set(
        name,
        this.#builder.scalarType(name as Ref, CUSTOM_SCALARS[name as keyof typeof CUSTOM_SCALARS] as Ref),
      );
    }
    return this.#scalars.get(name);
  }

  /**
   * One type for both sides lets a typed client send back what it read. An exact enum shows an unknown number as its
   * own word for that, and only one that has none needs `UNRECOGNIZED`, and so a second type for requests.
   */
  #ofEnum(desc: DescEnum, side: Side): Leaf {
    const { mapping, namespace } = this.#model;
    const isWhole = mapping.exactEnums && (!desc.open || unknownOf(desc) !== undefined);
    const isApart = mapping.exactEnums && !isWhole && side === "input";
    const id = isApart ? `input ${desc.typeName}` : desc.typeName;
    if (!this.#enums.has(id)) {
      const name = this.#model.nameOf(desc);
      this.#enums.set(id, this.#defineEnum(desc, isApart ? namespace.claim(`${name}Input`) : name, isWhole || isApart));
    }
    return this.#enums.get(id)!;
  }

  #defineEnum(desc: DescEnum, typeName: string, exact: boolean): Leaf {
    const { comments } = this.#model;
    const namespace = new Namespace(["true", "false", "null"]);
    const names = enumValueNames(desc, namespace);
    const unrecognized = namespace.claim("UNRECOGNIZED");
    const values = desc.values.map((value, index) => [names[index], {
      description: comments[`${desc.typeName}.${value.name}`],
      deprecationReason: value.deprecated ? DEPRECATED : undefined,
    }]);
    const description = "A value that is newer than this schema. Never valid as input.";
    if (!exact) values.push([unrecognized, { description } as never]);
    // A closed enum reads an unknown number as its first value in Protobuf too.
    const unknown = exact ? names[desc.values.indexOf(unknownOf(desc) ?? desc.values[0])] : unrecognized;

    const numbers = new Map<unknown, number>(desc.values.map(({ number }, index) => [names[index], number]));
    // Reversed, so that the first of several names for one number is the one in responses.
    const byNumber = new Map<unknown, unknown>([...numbers].reverse().map(([name, number]) => [number, name]));
    return {
      type: this.#builder.enumType(typeName, {
        description: comments[desc.typeName],
        values: Object.fromEntries(values),
      }),
      toGraphql: (number) => byNumber.get(number) ?? unknown,
      fromGraphql(name) {
        if (name === unrecognized) throw new FieldValueError("", `must not be ${unrecognized}`);
        return numbers.get(name);
      },
    };
  }
}

function unknownOf({ values }: DescEnum): DescEnumValue | undefined {
  const says = /(^|_)(UNSPECIFIED|UNKNOWN|UNDEFINED|UNRECOGNIZED)(_|$)/i;
  return values.find(({ number, name }) => number === 0 && says.test(name));
}

function emptyMessage(present: unknown): unknown {
  if (present) return {};
  throw new FieldValueError("", "must be true, or left out");
}

function finiteJson(json: unknown): unknown {
  if (isFiniteJson(json)) return json;
  throw new RangeError("A number is not finite");
}

function jsonObject(json: unknown): unknown {
  if (typeof json === "object" && json !== null && !Array.isArray(json)) return json;
  throw new FieldValueError("", "must be a JSON object");
}
