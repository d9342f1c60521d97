// Relay's `Node` interface and `node` field.
import { ScalarType } from "@bufbuild/protobuf";
import { GraphQLID, GraphQLNonNull, type GraphQLObjectType, type GraphQLSchema, isNonNullType } from "graphql";
import { methodName } from "../../../../mediator/declare/operation.ts";
import type { AnyMessage } from "../../../../mediator/values/messages.ts";
import { exchangeOf } from "../../execute/context.ts";
import { type BoundEntity, subjectOf } from "./entities.ts";
import { generated } from "../generated.ts";
import type { Model } from "../model/model.ts";
import { nodeFinder, type NodeType, opaqueId, prefixOf } from "./node-ids.ts";
import type { RootField, SchemaParts } from "../roots/fields.ts";

const OR_OPT_OUT = "or give every entity node: false";

/** The entities that are nodes, one for each type. Call it once the types have their names. */
export function planNodes(entities: readonly BoundEntity[], fields: readonly RootField[], model: Model): NodeType[] {
  const nodes = [...Map.groupBy(entities, ({ message }) => message.typeName).values()]
    .filter((same) => same.every(({ entity }) => entity.node !== false))
    .map((same) => planNode(same.find(isKeyedById) ?? same[0], model));
  if (nodes.length === 0) return nodes;

  if (model.namespace.claim("Node") !== "Node") {
    const type = [...model.registry].find((desc) => desc.kind !== "service" && desc.name === "Node");
    model.problems.push(
      `${type?.typeName ?? "A type"} is named Node in GraphQL, as the interface of entities must be. ` +
        `Rename it with graphqlType, ${OR_OPT_OUT}.`,
    );
  }
  for (const { route } of fields.filter(({ root, name }) => root === "Query" && name === "node")) {
    model.problems.push(
      `${methodName(route.method)} is Query.node in GraphQL, as the field that fetches entities must be. ` +
        `Rename it with graphql: { name }, ${OR_OPT_OUT}.`,
    );
  }
  for (const [prefix, [first, second]] of Map.groupBy(nodes, ({ prefix }) => prefix)) {
    if (prefix === undefined || !second) continue;
    model.problems.push(
      `${subjectOf(first.entity)} and ${second.message.typeName} would have the same ids. Give one node: false.`,
    );
  }
  return nodes;
}

function isKeyedById({ key }: BoundEntity): boolean {
  return key.length === 1 && key[0].names.join(".") === "id";
}

function planNode(bound: BoundEntity, model: Model): NodeType {
  const { message, key, entity } = bound;
  const name = model.nameOf(message);
  if (isKeyedById(bound) && key[0].scalar === ScalarType.STRING) return { ...bound, name, prefix: undefined };
  const field = model.members(message).find(({ name }) => name === "id")?.field;
  if (field) {
    const why = isKeyedById(bound) ? "is no string, so other types may have the same" : "is not its key";
    const local = field.kind === "field" ? field.localName : field.name;
    model.problems.push(
      `${subjectOf(entity)} needs an id that is unique among all types, but the id of ${message.typeName} ${why}. ` +
        `Rename that with graphqlType, such as rename: { ${local}: "databaseId" }, and the type gains one. ` +
        "Or give the entity node: false.",
    );
  }
  return { ...bound, name, prefix: prefixOf(message) };
}

export function addNodes(nodes: readonly NodeType[], { builder, outputs }: SchemaParts): void {
  if (nodes.length === 0) return;
  const names = new Map(nodes.map(({ message, name }) => [message.typeName, name]));
  const typeNameOf = (message: AnyMessage): string | undefined => names.get(message.$typeName as string);
  const id = { nullable: false, description: "Identifies this object among those of all types." } as const;
  const node = builder.interfaceRef<AnyMessage>("Node").implement({
    description: "An object that `node` fetches by its id.",
    resolveType: typeNameOf,
    extensions: { typeNameOf, idSources: new Map(nodes.map((type) => [type.name, idSourceOf(type)])) },
    fields: (t) => ({ id: t.id(id) }),
  });
  for (const type of nodes) {
    const ref = outputs.objectOf(type.message);
    ref.addInterfaces([node]);
    if (type.prefix === undefined) continue;
    const resolve = generated((message: unknown) => opaqueId(type, message as AnyMessage));
    builder.objectField(ref, "id", (t) => t.id({ ...id, resolve }));
  }
  const find = nodeFinder(nodes);
  builder.queryField("node", (t) =>
    t.field({
      type: node,
      description: "The object with this id, or null if the caller can see none.",
      args: { id: t.arg.id({ required: true }) },
      extensions: { fetches: true },
      resolve: (_root, args, context) => find(String(args.id), exchangeOf(context)),
    }));
}

function idSourceOf({ prefix, entity: { key = "id" } }: NodeType): string {
  const fields = `the key "${[key].flat().join(" ")}"`;
  return prefix === undefined ? `${fields} alone` : `${prefix} and ${fields}`;
}

/** For each type that implements `Node`, what its ids are made of. The text changes when they do. */
export function idSourcesOf(schema: GraphQLSchema): ReadonlyMap<string, string> {
  return schema.getType("Node")?.extensions.idSources as ReadonlyMap<string, string> | undefined ?? new Map();
}

/** Relay needs exactly `ID!`, which an optional field or a renamed one is not. */
export function tightenOwnIds(nodes: readonly NodeType[], schema: GraphQLSchema): void {
  for (const { name, key: [{ read }] } of nodes.filter(({ prefix }) => prefix === undefined)) {
    const { id } = (schema.getType(name) as GraphQLObjectType).getFields();
    if (!isNonNullType(id.type)) id.resolve = generated(read);
    id.type = new GraphQLNonNull(GraphQLID);
  }
}
