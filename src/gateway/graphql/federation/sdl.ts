import {
  type ASTNode,
  type ConstDirectiveNode,
  type DefinitionNode,
  type DocumentNode,
  getNamedType,
  type GraphQLSchema,
  isInterfaceType,
  Kind,
  parse,
  printSchema,
  visit,
} from "graphql";
import { PLACEHOLDER } from "../schema/types/outputs.ts";
import { linkFor, parseDirectives } from "./directives.ts";

export interface SdlSource {
  /** By coordinate, such as `Product`, `Product.name` or `Query.product(id:)`. */
  readonly directives: ReadonlyMap<string, readonly ConstDirectiveNode[]>;
  /** The application's own definitions. */
  readonly added: readonly DefinitionNode[];
  readonly node: boolean;
}

/** Composition adds these itself, and a router does its own deferring. */
const IMPLIED = ["_Service", "_Entity", "_Any", "Query._service", "Query._entities", "@defer", "@stream"];

/** The schema as composition reads it, and the coordinates that it has. */
export function subgraphDocument(
  schema: GraphQLSchema,
  { directives, added, node: publishesNode }: SdlSource,
): { document: DocumentNode; coordinates: Set<string> } {
  const query = schema.getQueryType()!;
  const { node: nodeField, [PLACEHOLDER.name]: placeholder } = query.getFields();
  const leftOut = new Set(IMPLIED);
  if (placeholder?.description === PLACEHOLDER.description) leftOut.add(`Query.${PLACEHOLDER.name}`);
  // A router would send every id to one of the subgraphs that have the field.
  const nodeType = getNamedType(nodeField?.type);
  if (!publishesNode && isInterfaceType(nodeType) && nodeType.name === "Node") leftOut.add("Query.node");
  if (Object.keys(query.getFields()).every((name) => leftOut.has(`Query.${name}`))) leftOut.add("Query");

  const roots = [query, schema.getMutationType(), schema.getSubscriptionType()].map((type) => type?.name);
  const shareable = parseDirectives("@shareable") as readonly ConstDirectiveNode[];
  const coordinates = new Set<string>();
  const used: ConstDirectiveNode[] = [];
  const own = visit(parse(printSchema(schema), { noLocation: true }), {
    leave(node, _key, parent, _path, ancestors) {
      const coordinate = coordinateOf(node, [...ancestors, parent]);
      if (coordinate === undefined) return undefined;
      if (leftOut.has(coordinate)) return null;
      coordinates.add(coordinate);
      const given = directives.get(coordinate) ?? [];
      // A type without a key is a value, which any subgraph may have too.
      const isValue = node.kind === Kind.OBJECT_TYPE_DEFINITION && !roots.includes(coordinate) &&
        !given.some(({ name }) => ["key", "shareable", "external"].includes(name.value));
      const all = isValue ? [...shareable, ...given] : given;
      used.push(...all);
      return all.length > 0
        ? { ...node, directives: [..."directives" in node && node.directives || [], ...all] }
        : node;
    },
  });
  visit({ kind: Kind.DOCUMENT, definitions: added }, { Directive: (node) => void used.push(node as never) });
  const link = parse(linkFor(used, { subscriptions: Boolean(schema.getSubscriptionType()) }), { noLocation: true });
  return { document: { ...own, definitions: [...link.definitions, ...added, ...own.definitions] }, coordinates };
}

export function coordinateOf(
  node: ASTNode,
  around: readonly (ASTNode | readonly ASTNode[] | undefined)[],
): string | undefined {
  if (!node.kind.endsWith("Definition") || !("name" in node)) return undefined;
  const [outer, second, third] = [...around, node].flatMap((each) =>
    each && "name" in each ? [`${each.kind === Kind.DIRECTIVE_DEFINITION ? "@" : ""}${each.name!.value}`] : []
  );
  return outer + (second ? `.${second}` : "") + (third ? `(${third}:)` : "");
}
