import {
  type DocumentNode,
  type FieldNode,
  getNamedType,
  getNullableType,
  getOperationAST,
  type GraphQLNamedType,
  type GraphQLSchema,
  isInterfaceType,
  isListType,
  isObjectType,
  Kind,
  type OperationDefinitionNode,
  type SelectionSetNode,
  valueFromASTUntyped,
} from "graphql";
import { sentValue } from "../execute/inherited-names.ts";
import type { PageSizes } from "../schema/connections.ts";

export interface Measure {
  readonly depth: number;
  readonly aliases: number;
  readonly cost: number;
}

/** The length that a list is taken to have where the query does not say. */
const ASSUMED_LIST_LENGTH = 10;
/** A root field runs an operation, which is far more work than reading a property. */
const ROOT_FIELD_COST = 10;

/**
 * How much a valid operation asks for. Each field costs 1 for each time that it may be resolved. Fragments are measured
 * once for each page size, so the time taken grows with the document and not with what it expands to.
 */
export function measure(
  schema: GraphQLSchema,
  document: DocumentNode,
  operationName: string | null | undefined,
  variables: Readonly<Record<string, unknown>> | null | undefined,
): Measure {
  const operation = getOperationAST(document, operationName);
  if (!operation) return { depth: 0, aliases: 0, cost: 0 };
  const root = schema.getRootType(operation.operation) ?? undefined;
  const fragments = new Map(
    document.definitions.flatMap((node) => node.kind === Kind.FRAGMENT_DEFINITION ? [[node.name.value, node]] : []),
  );
  const known = new Map<string, Measure>();

  const ofField = (node: FieldNode, parent: GraphQLNamedType | undefined, pageSize: number): Measure => {
    // Introspection's types are not looked up, so its lists count once. GraphQL's own rules bound its depth.
    const field = isObjectType(parent) || isInterfaceType(parent) ? parent.getFields()[node.name.value] : undefined;
    const sizes = field?.extensions.pageSizes as PageSizes | undefined;
    const inner = node.selectionSet &&
      ofSelections(
        node.selectionSet,
        field && getNamedType(field.type),
        sizes ? pageSizeOf(node, sizes, operation, variables) : 0,
      );
    const length = !field || !isListType(getNullableType(field.type))
      ? 1
      : field.extensions.sizedByPage
      ? pageSize
      : ASSUMED_LIST_LENGTH;
    return {
      depth: 1 + (inner?.depth ?? 0),
      aliases: (node.alias ? 1 : 0) + (inner?.aliases ?? 0),
      cost: (parent === root ? ROOT_FIELD_COST : 1) + length * (inner?.cost ?? 0),
    };
  };

  const ofFragment = (name: string, pageSize: number): Measure => {
    const key = `${name} ${pageSize}`;
    const { selectionSet, typeCondition } = fragments.get(name)!;
    if (!known.has(key)) {
      known.set(key, ofSelections(selectionSet, schema.getType(typeCondition.name.value) ?? undefined, pageSize));
    }
    return known.get(key)!;
  };

  const ofSelections = (
    { selections }: SelectionSetNode,
    parent: GraphQLNamedType | undefined,
    pageSize: number,
  ): Measure => {
    const type = parent?.name.startsWith("__") ? undefined : parent;
    let [depth, aliases, cost] = [0, 0, 0];
    for (const node of selections) {
      const part = node.kind === Kind.FIELD
        ? ofField(node, type, pageSize)
        : node.kind === Kind.FRAGMENT_SPREAD
        ? ofFragment(node.name.value, pageSize)
        : ofSelections(
          node.selectionSet,
          node.typeCondition ? schema.getType(node.typeCondition.name.value) ?? undefined : type,
          pageSize,
        );
      depth = Math.max(depth, part.depth);
      aliases += part.aliases;
      cost += part.cost;
    }
    return { depth, aliases, cost };
  };
  return ofSelections(operation.selectionSet, root, 0);
}

function pageSizeOf(
  node: FieldNode,
  { defaultSize, maxSize }: PageSizes,
  operation: OperationDefinitionNode,
  variables: Readonly<Record<string, unknown>> | null | undefined,
): number {
  const given = node.arguments?.find(({ name }) => name.value === "first")?.value;
  let first = given?.kind === Kind.VARIABLE
    ? sentValue(variables, given.name.value)
    : given && valueFromASTUntyped(given);
  if (first === undefined && given?.kind === Kind.VARIABLE) {
    const fallback = operation.variableDefinitions?.find(({ variable }) => variable.name.value === given.name.value)
      ?.defaultValue;
    first = fallback && valueFromASTUntyped(fallback);
  }
  return typeof first === "number" ? Math.max(1, Math.min(first, maxSize)) : defaultSize;
}
