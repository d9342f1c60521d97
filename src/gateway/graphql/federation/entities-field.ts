import { defaultTypeResolver, type GraphQLError, type GraphQLTypeResolver, isInterfaceType } from "graphql";
import { fail } from "../../../mediator/values/result.ts";
import { exchangeOf } from "../execute/context.ts";
import type { Ref } from "../schema/types/leaves.ts";
import type { Builder, ResolverContext } from "../schema/options.ts";
import { printFieldSet, type TypeKey, UNFIT, valueAt } from "./keys.ts";
import type { Representation } from "./options.ts";

export interface EntityTypes {
  readonly keys: readonly TypeKey[];
  /** The fields of a type whose values the router sends, for `@requires`. */
  externalsOf(type: string): readonly string[];
}

/** Adds `Query._entities`, through which a router fetches the fields of entities that it met in other subgraphs. */
export function addEntitiesField(builder: Builder, { keys, externalsOf }: EntityTypes): void {
  const byType = Map.groupBy(keys, ({ type }) => type);
  const externals = new Map([...byType.keys()].map((type) => [type, externalsOf(type)]));
  const typeNames = new WeakMap<object, string>();

  /** The key that a representation has, or what is wrong with it. */
  const keyOf = (given: unknown): TypeKey | string => {
    const representation = given as Representation;
    const type: unknown = representation.__typename;
    if (typeof type !== "string") return 'must be an object with a "__typename"';
    const own = byType.get(type);
    if (!own) return `is of the type "${type.slice(0, 100)}", which is no entity of this subgraph`;
    const lacking = (...absent: unknown[]): TypeKey | undefined =>
      own.find(({ paths }) => !paths.some((path) => absent.includes(valueAt(representation, path))));
    return lacking(undefined, null) ?? lacking(undefined) ??
      `has no key of ${type}. Send ${own.map(({ paths }) => `"${printFieldSet(paths)}"`).join(" or ")}`;
  };

  const typed = (value: unknown, representation: Representation): unknown => {
    if (value === null || value === undefined || value instanceof Error) return value;
    const type = representation.__typename;
    if (typeof value !== "object") throw new TypeError(`The resolver of a key of ${type} gave a ${typeof value}.`);
    const sent = externals.get(type)!.filter((name) => Object.hasOwn(representation, name));
    // Several representations may share one value.
    const own = sent.length === 0 && (typeNames.get(value) ?? type) === type ? value : Object.assign(
      Object.create(Object.getPrototypeOf(value)),
      value,
      Object.fromEntries(sent.map((name) => [name, representation[name]])),
    );
    typeNames.set(own, type);
    return own;
  };

  const resolve = (representations: readonly Representation[], context: ResolverContext): unknown[] => {
    const refusal = (index: number, problem: string): GraphQLError =>
      exchangeOf(context).errorOf(
        fail("INVALID_ARGUMENT", "REPRESENTATION_INVALID", `Representation ${index} ${problem}.`),
      );
    exchangeOf(context).mayRepeat = true;
    const answers = new Array<unknown>(representations.length);
    for (const [key, places] of Map.groupBy(representations.keys(), (index) => keyOf(representations[index]))) {
      const values = typeof key === "string"
        ? undefined
        : resolveAll(key, places.map((at) => representations[at]), context);
      places.forEach((index, position) => {
        if (typeof key === "string") return void (answers[index] = refusal(index, key));
        answers[index] = values!.then((all) => all[position]).then((value) =>
          value === UNFIT
            ? refusal(index, `has a value of the wrong type in its key "${printFieldSet(key.paths)}"`)
            : typed(value, representations[index])
        );
      });
    }
    return answers;
  };

  const resolveType: GraphQLTypeResolver<object, unknown> = (value, context, info) => {
    const type = info.schema.getType(typeNames.get(value)!);
    return isInterfaceType(type) ? (type.resolveType ?? defaultTypeResolver)(value, context, info, type) : type?.name;
  };
  const any = builder.scalarType("_Any" as Ref, { serialize: (value) => value, parseValue: (value) => value });
  const entity = builder.unionType("_Entity", {
    types: () => [...byType.keys()].filter((name) => builder.configStore.getTypeConfig(name).kind === "Object") as Ref,
    resolveType: resolveType as Ref,
    extensions: { typeNameOf: (value: object) => typeNames.get(value) },
  });
  builder.queryField("_entities", (t) =>
    t.field({
      type: [entity],
      nullable: { list: false, items: true },
      args: { representations: t.arg({ type: [any], required: true }) },
      extensions: { fetches: true, sizedByArgument: "representations" },
      resolve: (_root, args, context) => resolve(args.representations as Representation[], context) as Ref,
    }));
}

async function resolveAll(
  { type, resolve }: TypeKey,
  representations: readonly Representation[],
  context: ResolverContext,
): Promise<readonly unknown[]> {
  const values = await resolve(representations, context);
  if (Array.isArray(values) && values.length === representations.length) return values;
  throw new TypeError(`The resolver of a key of ${type} must give a list with one value for each representation.`);
}
