import { type DescField, ScalarType } from "@bufbuild/protobuf";
import type { AnyMessage } from "../../../mediator/values/messages.ts";
import { generated, propertyReader } from "../schema/generated.ts";
import type { Ref } from "../schema/types/leaves.ts";
import { isValidName } from "../schema/model/names.ts";
import { getter } from "../schema/types/outputs.ts";
import type { SchemaParts } from "../schema/roots/fields.ts";
import { CUSTOM_SCALARS } from "../schema/types/scalars.ts";
import { type ForeignEntity, isForeign } from "./foreign-entity.ts";
import type { Reference } from "./options.ts";

const LONGS: Readonly<Record<string, ScalarType>> = { Int64: ScalarType.INT64, UInt64: ScalarType.UINT64 };
/** A key's values are held as text, which these scalars do not take. */
const NO_KEYS = ["Boolean", "Float", ...Object.keys(CUSTOM_SCALARS).filter((name) => !(name in LONGS))];

/** The types that stand for other subgraphs' entities in one schema. Their values are objects with a key's fields. */
export class ForeignTypes {
  readonly #parts: SchemaParts;
  readonly #byName = new Map<string, ForeignEntity>();

  constructor(parts: SchemaParts) {
    this.#parts = parts;
  }

  get entities(): ForeignEntity[] {
    return [...this.#byName.values()];
  }

  /** Puts an entity's type into the schema, where `outputs` then finds it. */
  add(entity: ForeignEntity): void {
    const { builder, model, outputs, leaves } = this.#parts;
    const { name, foreignKey } = entity;
    const known = this.#byName.get(name);
    if (known) {
      const [first, second] = [known, entity].map((each) => JSON.stringify(Object.entries(each.foreignKey).sort()));
      if (first !== second) model.problems.push(`The foreign entity ${name} is given two keys. Use one everywhere.`);
      return;
    }
    if (!model.namespace.isFree(name)) {
      model.problems.push(
        `The foreign entity ${name} has the name of a type of this application. If they are the same thing, ` +
          "declare the message with entity() and use that. If not, rename it with graphqlType().",
      );
    }
    this.#byName.set(name, entity);
    const fields = Object.entries(foreignKey).map(([field, type]): [string, Ref] => {
      if (!NO_KEYS.includes(type)) {
        return [field, Object.hasOwn(LONGS, type) ? leaves.ofScalar(LONGS[type]).type : type];
      }
      model.problems.push(`The key of the foreign entity ${name} cannot hold a ${type}. Use another of its keys.`);
      return [field, "String"];
    });
    const ref = builder.objectRef<Ref>(model.namespace.claim(name)).implement({
      fields: (t) =>
        Object.fromEntries(fields.map((
          [field, type],
        ) => [field, t.field({ type, nullable: false, resolve: generated(propertyReader(field)) as Ref })])),
    });
    outputs.adopt(entity, ref);
  }

  /** Adds the field of a reference, if its message is in this schema. */
  refer(reference: Reference): void {
    const { builder, model, outputs } = this.#parts;
    const { on, name, to, description } = reference;
    const sources = sourcesOf(reference);
    const subject = `The reference ${on.typeName}.${name}`;
    if (typeof sources === "string") return void model.problems.push(`${subject} ${sources}`);
    if (!isValidName(name) || model.members(on).some((member) => member.name === name)) {
      return void model.problems.push(`${subject} has a name that is taken or not a GraphQL name. Choose another.`);
    }
    if (!outputs.has(on) || !isForeign(to)) return;
    this.add(to);
    const type = outputs.objectOf(to);
    const readers = sources.map(getter);
    const stubOf = (values: readonly unknown[]): object | null =>
      values.includes(undefined) || values.every((value) => value === "") ? null : Object.fromEntries(
        to.fields.map((
          { name, scalar },
          index,
        ) => [name, (scalar === ScalarType.INT32 ? Number : String)(values[index])]),
      );
    const many = sources[0].fieldKind === "list";
    const resolve = many
      ? (message: AnyMessage): unknown => (readers[0](message) as unknown[]).map((value) => stubOf([value]))
      : (message: AnyMessage): unknown => stubOf(readers.map((read) => read(message)));
    builder.objectField(outputs.objectOf(on), name, (t) =>
      t.field({
        type: many ? [type] : type,
        nullable: (many ? { list: false, items: true } : true) as Ref,
        description,
        resolve: generated(resolve) as Ref,
      }));
  }

  /** Declares the scalars that only the other subgraphs' keys have, such as a `UUID`. */
  complete(): void {
    const { builder } = this.#parts;
    for (const name of this.entities.flatMap(({ foreignKey }) => Object.values(foreignKey))) {
      if (!builder.configStore.hasImplementation(name)) builder.scalarType(name as Ref, { serialize: (text) => text });
    }
  }
}

/** For each field of the entity's key, the field that holds its value. A text says what is wrong. */
function sourcesOf({ on, to, key }: Reference): DescField[] | string {
  const wanted = to.fields.map(({ name }) => name);
  const given = typeof key === "string" ? { [wanted[0]]: key } : { ...key };
  if (Object.keys(given).sort().join() !== wanted.toSorted().join()) {
    return `needs a field for each part of the key of ${to.name}. Write key: { ${wanted.join(': "...", ')}: "..." }.`;
  }
  const sources = wanted.map((name) => on.field[given[name]]);
  const wrong = sources.findIndex((field) =>
    field?.scalar === undefined || field.fieldKind === "map" || (field.fieldKind === "list" && wanted.length > 1) ||
    [ScalarType.BYTES, ScalarType.BOOL].includes(field.scalar)
  );
  if (wrong < 0) return sources;
  return `needs "${given[wanted[wrong]]}" to be a field of text or numbers. Only a key of one field may be a list.`;
}
