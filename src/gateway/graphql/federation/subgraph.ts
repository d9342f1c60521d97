import {
  buildASTSchema,
  type ConstDirectiveNode,
  type DocumentNode,
  getNamedType,
  type GraphQLField,
  type GraphQLNamedType,
  type GraphQLSchema,
  isInterfaceType,
  isObjectType,
  print,
} from "graphql";
import type { BoundEntity } from "../schema/entities/entities.ts";
import { generated, isGenerated } from "../schema/generated.ts";
import type { Ref } from "../schema/types/leaves.ts";
import type { SchemaTools } from "../schema/options.ts";
import type { SchemaParts } from "../schema/roots/fields.ts";
import { argumentOf, impliedDefinitions, parseDirectives } from "./directives.ts";
import { addEntitiesField } from "./entities-field.ts";
import { type ForeignEntity, isForeign } from "./foreign-entity.ts";
import { ForeignTypes } from "./foreign-types.ts";
import { entityKey, foreignKey, parseFieldSet, type Path, printFieldSet, type TypeKey } from "./keys.ts";
import type { Reference } from "./options.ts";
import { type SdlSource, subgraphDocument } from "./sdl.ts";

/** What an application declares for the subgraphs of all its API versions. */
export interface SubgraphSource extends SdlSource {
  readonly references: readonly Reference[];
  /** The other subgraphs' entities that joins add fields to. */
  readonly extended: readonly ForeignEntity[];
  /** Those of `directives` that no version has had so far. */
  readonly unplaced: Set<string>;
}

/** The schema as composition takes it, if it is a subgraph's. */
export function subgraphSdl(schema: GraphQLSchema): string | undefined {
  const sdl = schema.getQueryType()?.getFields()._service?.extensions.subgraphSdl;
  return typeof sdl === "function" ? sdl() : undefined;
}

/** Makes a subgraph of one API version's schema, in the steps in which that is built. */
export class Subgraph {
  readonly #source: SubgraphSource;
  readonly #parts: SchemaParts;
  readonly #foreign: ForeignTypes;
  readonly #keys: TypeKey[];
  #document: (() => DocumentNode) | undefined;

  /** Call it before the joins are added. */
  constructor(source: SubgraphSource, parts: SchemaParts, entities: readonly BoundEntity[]) {
    this.#source = source;
    this.#parts = parts;
    this.#foreign = new ForeignTypes(parts);
    this.#keys = entities.map((entity) => entityKey(entity, parts.model.nameOf(entity.message)));
    for (const entity of source.extended) this.#foreign.add(entity);
  }

  tools({ typeOf, ...rest }: Omit<SchemaTools, "addKey">): SchemaTools {
    return {
      ...rest,
      typeOf: (message) => {
        if (isForeign(message)) this.#foreign.add(message);
        return typeOf(message);
      },
      addKey: ({ name: type }, fields, resolve = (representations) => representations as never) => {
        const paths = parseFieldSet(fields);
        if (paths) this.#keys.push({ type, paths, resolve });
        else this.#parts.model.problems.push(`The key of ${type} must list fields, such as "id" or "sku shop { id }".`);
      },
    };
  }

  /** Call it when all other types and fields are there. */
  complete(): void {
    const { builder } = this.#parts;
    for (const reference of this.#source.references) this.#foreign.refer(reference);
    this.#foreign.complete();
    this.#keys.push(...this.#foreign.entities.map(foreignKey));
    if (this.#keys.length > 0) {
      const externalsOf = (type: string): string[] =>
        this.#marked("external").filter(([parent]) => parent === type).map(([, field]) => field);
      addEntitiesField(builder, { keys: this.#keys, externalsOf });
    }
    let text: string | undefined;
    const subgraphSdl = (): string => text ??= print(this.#document!());
    // As generated resolvers, they count towards what aliases may add to an answer.
    const service = builder.objectRef<object>("_Service").implement({
      fields: (t) => ({ sdl: t.string({ nullable: false, resolve: generated(subgraphSdl) }) }),
    });
    builder.queryField(
      "_service",
      (t) => t.field({ type: service, nullable: false, extensions: { subgraphSdl }, resolve: generated(() => ({})) }),
    );
  }

  /** Call it with the finished schema. Unless there is something to check, the SDL is made when it is first asked for. */
  describe(schema: GraphQLSchema): void {
    const { directives, added, unplaced } = this.#source;
    const { problems } = this.#parts.model;
    const all = new Map(directives);
    for (const [type, keys] of Map.groupBy(this.#keys, ({ type }) => type)) {
      all.set(type, [...keys.flatMap((key) => this.#keyDirective(key, schema)), ...directives.get(type) ?? []]);
    }
    const build = (): ReturnType<typeof subgraphDocument> =>
      subgraphDocument(schema, { ...this.#source, directives: all });
    this.#document = () => build().document;
    if (directives.size === 0 && added.length === 0) return;

    const { document, coordinates } = build();
    for (const coordinate of coordinates) unplaced.delete(coordinate);
    for (const [type, name] of this.#marked("external")) {
      const isOurs = isGenerated(fieldsOf(schema.getType(type))?.[name]?.resolve);
      if (!isOurs || !this.#isRequired(type, name)) continue;
      problems.push(
        `${type}.${name} is a message's field, so @requires would get that and not the router's value. ` +
          "Hide it with graphqlType, and add the field in extend.",
      );
    }
    try {
      buildASTSchema({ ...document, definitions: [...impliedDefinitions(), ...document.definitions] });
    } catch (error) {
      const advice = "Correct graphql.directives, or define the directive in federation.sdl.";
      problems.push(...(error as Error).message.split("\n\n").map((each) => `The subgraph's SDL: ${each} ${advice}`));
    }
  }

  #keyDirective({ type, paths }: TypeKey, schema: GraphQLSchema): readonly ConstDirectiveNode[] {
    const named = schema.getType(type);
    const missing = paths.find((path) => !hasPath(named, path));
    if (missing) {
      this.#parts.model.problems.push(`The key of ${type} has "${missing.join(".")}", which is not one of its fields.`);
    }
    // A router has no reason to ask for an entity of which this subgraph has only the key.
    const isStub = this.#foreign.entities.some(({ name }) => name === type) &&
      Object.keys(fieldsOf(named)!).length === paths.length;
    return parseDirectives(`@key(fields: "${printFieldSet(paths)}"${isStub ? ", resolvable: false" : ""})`) as Ref;
  }

  /** The type's and the field's name of each field that has a directive. */
  #marked(directive: string): string[][] {
    return [...this.#source.directives].filter(([, all]) => all.some(({ name }) => name.value === directive))
      .map(([coordinate]) => coordinate.split(".")).filter(({ length }) => length === 2);
  }

  #isRequired(type: string, field: string): boolean {
    return this.#marked("requires").filter(([parent]) => parent === type)
      .flatMap((steps) => this.#source.directives.get(steps.join("."))!)
      .filter(({ name }) => name.value === "requires")
      .some((node) => parseFieldSet(argumentOf(node, "fields"))?.some(([name]) => name === field));
  }
}

function fieldsOf(type: GraphQLNamedType | null | undefined): Record<string, GraphQLField> | undefined {
  return isObjectType(type) || isInterfaceType(type) ? type.getFields() : undefined;
}

function hasPath(type: GraphQLNamedType | null | undefined, [name, ...rest]: Path): boolean {
  const field = fieldsOf(type)?.[name];
  return field !== undefined && (rest.length === 0 || hasPath(getNamedType(field.type), rest));
}
