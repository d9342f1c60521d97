import SchemaBuilder from "@pothos/core";
import { GraphQLDeferDirective, GraphQLSchema, validateSchema } from "graphql";
import type { Module } from "../../../mediator/declare/module.ts";
import { methodName, takesStream } from "../../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import { routesAt, versionsOf } from "../../contracts/api-versions.ts";
import type { Comments } from "../../contracts/comments.ts";
import type { KnownTypes } from "../../contracts/hidden-fields.ts";
import { registryOf } from "../../contracts/registry.ts";
import { Federation } from "../federation/federation.ts";
import { measureAliases } from "../guards/alias-growth.ts";
import { checkUploadOption } from "../uploads/check-option.ts";
import { Connections } from "./connections/connections.ts";
import { bindEntities } from "./entities/entities.ts";
import { Inputs } from "./types/inputs.ts";
import { addJoin, bindJoin, type BoundJoin } from "./joins/joins.ts";
import { Leaves } from "./types/leaves.ts";
import { hiddenBy, Model, type ModelOptions } from "./model/model.ts";
import { isValidName } from "./model/names.ts";
import { addNodes, planNodes, tightenOwnIds } from "./entities/node.ts";
import type { Builder, GraphqlCustomization, GraphqlOptions, ResolverContext } from "./options.ts";
import { Outputs, PLACEHOLDER } from "./types/outputs.ts";
import { addRootField, planRootField, type RootField, type SchemaParts, typesOf } from "./roots/fields.ts";

export interface SchemaSource extends ModelOptions {
  readonly routes: readonly MethodEndpoint[];
  readonly modules: readonly Module[];
  readonly comments: Comments;
  readonly graphql: GraphqlOptions;
}

export interface Schemas {
  readonly byVersion: ReadonlyMap<number, GraphQLSchema>;
  /** What was left out, and why. */
  readonly notices: readonly string[];
  readonly isHidden: KnownTypes["isHidden"];
}

/** One schema for each version that any operation has. What keeps one from being built is added to `problems`. */
export function buildSchemas(source: SchemaSource, problems: string[]): Schemas {
  const notices = source.routes.filter(({ exposure, method }) => exposure.graphql && takesStream(method)).map((
    { method },
  ) => `${methodName(method)} takes a stream of requests, which GraphQL cannot send. It is served over RPC only.`);
  const versions = versionsOf(source.routes);
  const byVersion = new Map<number, GraphQLSchema>();
  const customizations = [...source.modules.map((module) => module.graphql ?? {}), source.graphql];
  const overrides = customizations.flatMap(({ types }) => types ?? []);
  const federation = new Federation(source.graphql, customizations);
  const wanted = versions.length > 0 ? versions : [1];
  for (const version of wanted) {
    const model = new Model(registryOf(source.routes), source.comments, overrides, source);
    const schema = buildSchema(source.routes, version, model, customizations, federation);
    if (schema) byVersion.set(version, schema);
    problems.push(...model.problems);
  }
  problems.push(...federation.problems({ allBuilt: byVersion.size === wanted.length }));
  return { byVersion, notices: [...notices, ...federation.notices], isHidden: hiddenBy(overrides) };
}

function buildSchema(
  all: readonly MethodEndpoint[],
  version: number,
  model: Model,
  customizations: readonly GraphqlCustomization[],
  federation: Federation,
): GraphQLSchema | undefined {
  const routes = routesAt(all, version);
  const fields = routes.filter(({ exposure, method }) => exposure.graphql && !takesStream(method))
    .map((route) => planRootField(route, model));
  checkRootFields(fields, model);
  const joins = bindJoins(customizations, all, routes, model);
  const entities = bindEntities(customizations.flatMap(({ entities }) => entities ?? []), all, routes, model);
  model.nameTypes([
    ...fields.flatMap((field) => typesOf(field, model)),
    ...joins.map(({ target }) => target),
    ...entities.map(({ message }) => message),
  ]);
  const nodes = planNodes(entities, fields, model);
  if (model.problems.length > 0) return undefined;

  const builder: Builder = new SchemaBuilder<{ Context: ResolverContext }>({});
  const leaves = new Leaves(builder, model);
  const outputs = new Outputs(builder, model, leaves);
  const inputs = new Inputs(builder, model, leaves);
  const parts: SchemaParts = {
    builder,
    model,
    leaves,
    outputs,
    inputs,
    connections: new Connections(builder, model, outputs),
  };
  const has = (root: RootField["root"]): boolean => fields.some((field) => field.root === root);
  try {
    builder.queryType({});
    if (!has("Query") && nodes.length === 0) {
      builder.queryField(
        PLACEHOLDER.name,
        (t) => t.boolean({ description: PLACEHOLDER.description, resolve: () => null }),
      );
    }
    if (has("Mutation")) builder.mutationType({});
    if (has("Subscription")) builder.subscriptionType({});
    for (const field of fields) addRootField(field, parts);
    for (const { message } of entities) outputs.objectOf(message);
    addNodes(nodes, parts);
    const subgraph = federation.subgraphOf(parts, entities);

    // A join is added once its type is in the schema, which another join may bring about.
    for (
      let waiting = joins, ready = joins;
      ready.length > 0;
      waiting = waiting.filter((join) => !ready.includes(join))
    ) {
      outputs.complete();
      ready = waiting.filter(({ join }) => outputs.has(join.on));
      for (const join of ready) addJoin(join, parts);
    }
    const typeOf = (desc: Parameters<Outputs["objectOf"]>[0]): ReturnType<Outputs["objectOf"]> => {
      const ref = outputs.objectOf(desc);
      outputs.complete();
      return ref;
    };
    outputs.complete();
    inputs.complete();
    for (const { extend } of customizations) extend?.(subgraph.tools({ builder, version, typeOf }));
    subgraph.complete();

    const schema = withTypesInOrder(builder.toSchema({ sortSchema: false }));
    tightenOwnIds(nodes, schema);
    model.problems.push(...validateSchema(schema).map(({ message }) => `GraphQL version ${version}: ${message}`));
    subgraph.describe(schema);
    measureAliases(schema);
    return schema;
  } catch (error) {
    if (!(error instanceof Error) || !error.name.startsWith("Pothos")) throw error;
    model.problems.push(`GraphQL version ${version}: ${error.message}`);
    return undefined;
  }
}

/** Root types first and the rest by name, so that printed schemas differ only where they change. Fields keep their order. */
function withTypesInOrder(schema: GraphQLSchema): GraphQLSchema {
  const config = schema.toConfig();
  const roots = [config.query, config.mutation, config.subscription].filter((root) =>
    root !== undefined && root !== null
  );
  const byName = [...config.types].sort((a, b) => (a.name < b.name ? -1 : 1));
  const directives = [...config.directives, GraphQLDeferDirective];
  return new GraphQLSchema({ ...config, directives, types: [...new Set([...roots, ...byName])], assumeValid: false });
}

function checkRootFields(fields: readonly RootField[], model: Model): void {
  for (const [name, same] of Map.groupBy(fields, ({ root, name }) => `${root}.${name}`)) {
    const methods = same.map(({ route }) => methodName(route.method)).join(" and ");
    if (same.length > 1) {
      model.problems.push(`${methods} are both ${name} in GraphQL. Rename one with graphql: { name }.`);
    }
    if (!isValidName(same[0].name)) {
      model.problems.push(`${methods} is named ${name}, which GraphQL forbids. Choose another.`);
    }
  }
  for (const { route } of fields.filter(({ route }) => route.spec.access?.internalOnly)) {
    model.problems.push(`${methodName(route.method)} is internal, so no GraphQL client could call it. Remove graphql.`);
  }
  for (const { route } of fields) model.problems.push(...checkUploadOption(route, model));
}

/** A join follows the API version: in version 2 it goes through version 2 of its operation, if there is one. */
function bindJoins(
  customizations: readonly GraphqlCustomization[],
  all: readonly MethodEndpoint[],
  current: readonly MethodEndpoint[],
  model: Model,
): BoundJoin[] {
  return customizations.flatMap(({ joins }) => joins ?? []).flatMap((join) => {
    const declared = all.find(({ method }) => methodName(method) === methodName(join.via));
    const route = current.includes(declared!) ? declared : current.find(({ key }) => key === declared?.key);
    const bound = !declared
      ? `The join ${join.on.typeName}.${join.name} goes through ${methodName(join.via)}, which no module serves.`
      : route && bindJoin(join, route, model);
    if (typeof bound === "string") model.problems.push(bound);
    return typeof bound === "object" ? [bound] : [];
  });
}
