import { type ConstDirectiveNode, type DefinitionNode, GraphQLError, Kind, parse } from "graphql";
import type { BoundEntity } from "../schema/entities/entities.ts";
import type { GraphqlCustomization, GraphqlOptions } from "../schema/options.ts";
import type { SchemaParts } from "../schema/roots/fields.ts";
import { argumentOf, parseDirectives } from "./directives.ts";
import { isForeign } from "./foreign-entity.ts";
import { federationOf } from "./options.ts";
import { Subgraph, type SubgraphSource } from "./subgraph.ts";

const NO_SUBGRAPH: Pick<Subgraph, keyof Subgraph> = {
  tools: (tools) => ({ ...tools, addKey() {} }),
  complete() {},
  describe() {},
};

/** What an application and its modules declare for federation. While that is off, none of it changes a schema. */
export class Federation {
  /** What is left out because federation is off. */
  readonly notices: string[] = [];
  readonly #problems: string[] = [];
  readonly #source: SubgraphSource | undefined;

  constructor(application: GraphqlOptions, customizations: readonly GraphqlCustomization[]) {
    const options = federationOf(application);
    const references = customizations.flatMap(({ references }) => references ?? []);
    const joins = customizations.flatMap(({ joins }) => joins ?? []).filter(({ on }) => isForeign(on));
    if (!options) {
      for (const { on, name } of [...references, ...joins]) {
        this.notices.push(`${on.name}.${name} needs another subgraph. It is left out until graphql.federation is on.`);
      }
      return;
    }
    const directives = this.#readDirectives(customizations);
    this.#source = {
      node: options.node,
      added: this.#readSdl(options.sdl),
      directives,
      references,
      extended: joins.map(({ on }) => on).filter(isForeign),
      unplaced: new Set(directives.keys()),
    };
  }

  subgraphOf(parts: SchemaParts, entities: readonly BoundEntity[]): Pick<Subgraph, keyof Subgraph> {
    return this.#source ? new Subgraph(this.#source, parts, entities) : NO_SUBGRAPH;
  }

  /** Those that belong to no one version. A directive needs its place in only one, so that is known once all are built. */
  problems({ allBuilt }: { allBuilt: boolean }): string[] {
    return [
      ...this.#problems,
      ...[...allBuilt && this.#source?.unplaced || []].map((coordinate) =>
        `graphql.directives names "${coordinate}", which is not in the subgraph. ` +
        'Use the names of GraphQL, as in "Product", "Product.name" or "Query.product(id:)".'
      ),
    ];
  }

  #readDirectives(customizations: readonly GraphqlCustomization[]): Map<string, readonly ConstDirectiveNode[]> {
    const all = new Map<string, readonly ConstDirectiveNode[]>();
    for (const [given, text] of customizations.flatMap(({ directives }) => Object.entries(directives ?? {}))) {
      const coordinate = given.replace(/\s/g, "").replace(/:?\)$/, ":)");
      const parsed = parseDirectives(text);
      if (typeof parsed === "string") {
        this.#problems.push(`The directives of ${coordinate} cannot be read. ${parsed}`);
      } else if (parsed.some((node) => node.name.value === "key" && argumentOf(node, "resolvable") !== false)) {
        this.#problems.push(`${coordinate} has a @key that nothing resolves. Use entity(), or addKey in extend.`);
      } else all.set(coordinate, [...all.get(coordinate) ?? [], ...parsed]);
    }
    return all;
  }

  #readSdl(text: string): readonly DefinitionNode[] {
    try {
      const definitions = text.trim() ? parse(text, { noLocation: true }).definitions : [];
      if (definitions.every(({ kind }) => ADDABLE.includes(kind))) return definitions;
      this.#problems.push(
        'federation.sdl may hold only "extend schema", directives, and the types of their arguments. ' +
          "Add other types in extend, and put directives on them with graphql.directives.",
      );
    } catch (error) {
      if (!(error instanceof GraphQLError)) throw error;
      this.#problems.push(`federation.sdl cannot be read. ${error.message}`);
    }
    return [];
  }
}

const ADDABLE: readonly string[] = [
  Kind.SCHEMA_EXTENSION,
  Kind.DIRECTIVE_DEFINITION,
  Kind.SCALAR_TYPE_DEFINITION,
  Kind.ENUM_TYPE_DEFINITION,
  Kind.INPUT_OBJECT_TYPE_DEFINITION,
];
