// The three sources of a `@key`: an `entity()`, another subgraph's entity, and a hand-written resolver.
import { ScalarType } from "@bufbuild/protobuf";
import { GraphQLError, Kind, type OperationDefinitionNode, parse, type SelectionSetNode } from "graphql";
import { exchangeOf } from "../execute/context.ts";
import type { BoundEntity } from "../schema/entities/entities.ts";
import { type KeyField, parseKey } from "../schema/entities/keys.ts";
import type { ResolverContext } from "../schema/options.ts";
import type { ForeignEntity } from "./foreign-entity.ts";
import type { Representation, ResolveKey } from "./options.ts";

/** The steps from an entity to one field of its key. */
export type Path = readonly string[];

/** One way to find the entities of a type. */
export interface TypeKey {
  readonly type: string;
  readonly paths: readonly Path[];
  /** For each representation, its value or `UNFIT`. Each has all of `paths`. */
  readonly resolve: ResolveKey<unknown, ResolverContext>;
}

/** Stands for a key with a value that its field cannot hold. */
export const UNFIT = Symbol("unfit");

export function valueAt(representation: Representation, path: Path): unknown {
  return path.reduce((value: unknown, name) => {
    // What a list or a null holds is for the resolver to judge.
    if (value === null || Array.isArray(value)) return value;
    return typeof value === "object" && Object.hasOwn(value, name) ? (value as Representation)[name] : undefined;
  }, representation);
}

export function entityKey({ key, load }: BoundEntity, type: string): TypeKey {
  const paths = key.map(({ names }) => names);
  const resolve: TypeKey["resolve"] = (representations, context) =>
    representations.map((representation) => {
      const values = paths.map((path) => valueAt(representation, path));
      if (values.includes(null) || values.every((value) => value === "")) return null;
      const parsed = parseKey(key, values);
      return parsed ? load(parsed, exchangeOf(context)) : UNFIT;
    });
  return { type, paths, resolve };
}

/** All that this subgraph knows of another's entity is its representation. */
export function foreignKey({ name: type, fields }: ForeignEntity): TypeKey {
  const key = fields.map(({ name, scalar = ScalarType.STRING }): KeyField => ({
    names: [name],
    scalar,
    read: (message) => message[name],
  }));
  const resolve: TypeKey["resolve"] = (representations) =>
    representations.map((representation) => {
      const values = key.map(({ read }) => read(representation as never));
      if (values.includes(null)) return null;
      const parsed = parseKey(key, values);
      if (!parsed) return UNFIT;
      return { ...representation, ...Object.fromEntries(fields.map(({ name }, index) => [name, parsed[index]])) };
    });
  return { type, paths: key.map(({ names }) => names), resolve };
}

/** The paths of a text such as `sku variation { id }`, or nothing if it is no such text. */
export function parseFieldSet(fields: unknown): Path[] | undefined {
  const pathsIn = ({ selections }: SelectionSetNode): Path[] =>
    selections.flatMap((node) => {
      if (node.kind !== Kind.FIELD) return [];
      const inner = node.selectionSet ? pathsIn(node.selectionSet) : [];
      return inner.length > 0 ? inner.map((path) => [node.name.value, ...path]) : [[node.name.value]];
    });
  try {
    const paths = pathsIn((parse(`{${fields}}`).definitions[0] as OperationDefinitionNode).selectionSet);
    return typeof fields === "string" && paths.length > 0 ? paths : undefined;
  } catch (error) {
    if (error instanceof GraphQLError) return undefined;
    throw error;
  }
}

export function printFieldSet(paths: readonly Path[]): string {
  return [...Map.groupBy(paths, ([name]) => name)].map(([name, same]) => {
    const inner = same.map((path) => path.slice(1)).filter(({ length }) => length > 0);
    return inner.length > 0 ? `${name} { ${printFieldSet(inner)} }` : name;
  }).join(" ");
}
