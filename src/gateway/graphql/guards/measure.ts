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
import { sentValue, type Variables } from "../execute/inherited-names.ts";
import type { PageSizes } from "../schema/connections/listing.ts";

export interface Measure {
  readonly depth: number;
  readonly aliases: number;
  readonly cost: number;
}

/** An argument of a field as the client sent it, before coercion. */
type ValueOf = (node: FieldNode, argument: string) => unknown;

/** The length that a list is taken to have where the query does not say. */
const ASSUMED_LIST_LENGTH = 10;
/** A root field or a connection runs an operation each time, which is far more work than reading a property. */
const OPERATION_COST = 10;

/**
 * How much a valid operation asks for. Each field costs 1 for each time that it may be resolved. Fragments are measured
 * once for each page size, so the time taken grows with the document and not with what it expands to.
 *
 * A field tells the length of its list in its `extensions`: `pageSizes` where `first` or `last` sets it, for the field
 * itself or for those below it that are `sizedByPage`, and `sizedByArgument` where it is that of a list argument.
 */
export function measure(
  schema: GraphQLSchema,
  document: DocumentNode,
  operationName: string | null | undefined,
  variables: Variables,
): Measure {
  const operation = getOperationAST(document, operationName);
  if (!operation) return { depth: 0, aliases: 0, cost: 0 };
  const root = schema.getRootType(operation.operation) ?? undefined;
  const fragments = new Map(
    document.definitions.flatMap((node) => node.kind === Kind.FRAGMENT_DEFINITION ? [[node.name.value, node]] : []),
  );
  const valueOf = argumentReader(operation, variables);
  const known = new Map<string, Measure>();

  const ofField = (node: FieldNode, parent: GraphQLNamedType | undefined, pageSize: number): Measure => {
    // Introspection's types are not looked up, so its lists count once. GraphQL's own rules bound its depth.
    const field = isObjectType(parent) || isInterfaceType(parent) ? parent.getFields()[node.name.value] : undefined;
    const { pageSizes, sizedByPage, sizedByArgument } = field?.extensions ?? {};
    const size = pageSizes ? pageSizeOf(node, pageSizes as PageSizes, valueOf) : 0;
    const isList = field !== undefined && isListType(getNullableType(field.type));
    const inner = node.selectionSet &&
      ofSelections(node.selectionSet, field && getNamedType(field.type), isList ? 0 : size);
    const length = !isList
      ? 1
      : typeof sizedByArgument === "string"
      ? lengthOf(valueOf(node, sizedByArgument))
      : pageSizes
      ? size
      : sizedByPage
      ? pageSize
      : ASSUMED_LIST_LENGTH;
    const runsOperation = parent === root || (pageSizes && !isList) || field?.extensions.runsOperation;
    return {
      depth: 1 + (inner?.depth ?? 0),
      aliases: (node.alias ? 1 : 0) + (inner?.aliases ?? 0),
      cost: (runsOperation ? OPERATION_COST : 1) + length * (inner?.cost ?? 0),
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
    // A value has one object type, so of the fragments on different ones only the dearest counts.
    let byObjectType: Map<GraphQLNamedType, number> | undefined;
    for (const node of selections) {
      const condition = node.kind === Kind.FIELD
        ? undefined
        : (node.kind === Kind.FRAGMENT_SPREAD ? fragments.get(node.name.value)! : node).typeCondition;
      const on = condition && (schema.getType(condition.name.value) ?? undefined);
      const part = node.kind === Kind.FIELD
        ? ofField(node, type, pageSize)
        : node.kind === Kind.FRAGMENT_SPREAD
        ? ofFragment(node.name.value, pageSize)
        : ofSelections(node.selectionSet, on ?? type, pageSize);
      depth = Math.max(depth, part.depth);
      aliases += part.aliases;
      if (isObjectType(on)) (byObjectType ??= new Map()).set(on, (byObjectType.get(on) ?? 0) + part.cost);
      else cost += part.cost;
    }
    return { depth, aliases, cost: byObjectType ? cost + Math.max(...byObjectType.values()) : cost };
  };
  return ofSelections(operation.selectionSet, root, 0);
}

/** The size that `first` or `last` asks for. */
function pageSizeOf(node: FieldNode, { defaultSize, maxSize, backward }: PageSizes, valueOf: ValueOf): number {
  const asked = [valueOf(node, "first"), backward && valueOf(node, "last")].filter((size) => typeof size === "number");
  return asked.length > 0 ? Math.max(1, Math.min(Math.max(...asked), maxSize)) : defaultSize;
}

/** GraphQL takes one value for a list of one. `Infinity` stands for a variable at its largest. */
function lengthOf(list: unknown): number {
  return Array.isArray(list) ? list.length : list === Infinity ? Number.MAX_SAFE_INTEGER : 1;
}

function argumentReader({ variableDefinitions }: OperationDefinitionNode, variables: Variables): ValueOf {
  return (node, argument) => {
    const given = node.arguments?.find(({ name }) => name.value === argument)?.value;
    if (given?.kind !== Kind.VARIABLE) return given && valueFromASTUntyped(given);
    const sent = sentValue(variables, given.name.value);
    if (sent !== undefined) return sent;
    const fallback = variableDefinitions?.find(({ variable }) => variable.name.value === given.name.value)
      ?.defaultValue;
    return fallback && valueFromASTUntyped(fallback);
  };
}
