import {
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  getOperationAST,
  type GraphQLField,
  type GraphQLLeafType,
  type GraphQLObjectType,
  type GraphQLOutputType,
  type GraphQLSchema,
  isLeafType,
  isListType,
  isNonNullType,
  isObjectType,
  Kind,
  type OperationDefinitionNode,
  OperationTypeNode,
  type SelectionSetNode,
} from "graphql";
import { aliasExcess } from "../guards/alias-growth.ts";
import { isGenerated } from "../schema/generated.ts";

/** How to complete a value. Exactly one of `leaf`, `item` and `fields` is set. */
export interface Shape {
  readonly nullable: boolean;
  readonly leaf: GraphQLLeafType | undefined;
  readonly item: Shape | undefined;
  readonly fields: readonly PlannedField[] | undefined;
}

export interface PlannedField {
  /** The field's name in the response. */
  readonly key: string;
  /** Such as `Product.name`. */
  readonly coordinate: string;
  readonly nodes: readonly FieldNode[];
  /** Absent for `__typename`. */
  readonly definition: GraphQLField | undefined;
  readonly resolve: (parent: unknown, args: unknown, context: unknown) => unknown;
  readonly shape: Shape;
}

/** An operation with its fragments expanded and its types looked up. It is data: no client's text becomes code. */
export interface Plan {
  readonly schema: GraphQLSchema;
  readonly document: DocumentNode;
  readonly operation: OperationDefinitionNode;
  readonly fields: readonly PlannedField[];
  /** How many fields it has at all levels. */
  readonly size: number;
}

/** Thrown for what only Yoga's executor runs. */
const UNSUPPORTED = Symbol("unsupported");

/**
 * Plans a valid query or mutation that selects generated fields only. It gives nothing for one with a directive, an
 * introspection field, a field or type that an application wrote, or aliases that make the answer grow.
 */
export function planOperation(
  schema: GraphQLSchema,
  document: DocumentNode,
  operationName: string | undefined,
): Plan | undefined {
  const operation = getOperationAST(document, operationName);
  const root = operation && schema.getRootType(operation.operation);
  if (!root || operation.operation === OperationTypeNode.SUBSCRIPTION || operation.directives?.length) return undefined;
  const fragments = new Map<string, FragmentDefinitionNode>();
  for (const node of document.definitions) {
    if (node.kind === Kind.FRAGMENT_DEFINITION) fragments.set(node.name.value, node);
  }
  let size = 0;

  const collect = (type: GraphQLObjectType, sets: readonly SelectionSetNode[]): Map<string, FieldNode[]> => {
    const byKey = new Map<string, FieldNode[]>();
    const spread = new Set<string>();
    const visit = ({ selections }: SelectionSetNode): void => {
      for (const node of selections) {
        if (node.directives?.length) throw UNSUPPORTED;
        if (node.kind === Kind.FIELD) {
          const key = (node.alias ?? node.name).value;
          if (byKey.has(key)) byKey.get(key)!.push(node);
          else byKey.set(key, [node]);
          continue;
        }
        const named = node.kind === Kind.FRAGMENT_SPREAD;
        if (named && spread.has(node.name.value)) continue;
        if (named) spread.add(node.name.value);
        const { typeCondition, selectionSet } = named ? fragments.get(node.name.value)! : node;
        if (typeCondition && typeCondition.name.value !== type.name) throw UNSUPPORTED;
        visit(selectionSet);
      }
    };
    sets.forEach(visit);
    const firsts = [...byKey.values()].map(([node]) => node);
    const grows = firsts.some(aliasExcess) || new Set(firsts.map(({ name }) => name.value)).size < firsts.length;
    if (grows && type !== root) throw UNSUPPORTED;
    return byKey;
  };

  const planFields = (type: GraphQLObjectType, sets: readonly SelectionSetNode[]): PlannedField[] =>
    [...collect(type, sets)].map(([key, nodes]) => {
      size++;
      const name = nodes[0].name.value;
      const definition = name === "__typename" ? undefined : type.getFields()[name];
      // Results are plain objects, on which the key `__proto__` would set the prototype.
      const plain = key !== "__proto__" && (name === "__typename" || isGenerated(definition?.resolve));
      if (!plain || (type !== root && definition?.args.length)) throw UNSUPPORTED;
      return {
        key,
        coordinate: `${type.name}.${name}`,
        nodes,
        definition,
        // A generated resolver takes no `info`.
        resolve: definition ? definition.resolve as PlannedField["resolve"] : () => type.name,
        shape: planShape(definition?.type ?? schema.getType("String") as GraphQLLeafType, nodes),
      };
    });

  const planShape = (outer: GraphQLOutputType, nodes: readonly FieldNode[]): Shape => {
    const type = isNonNullType(outer) ? outer.ofType : outer;
    const shape: Shape = { nullable: type === outer, leaf: undefined, item: undefined, fields: undefined };
    if (isLeafType(type)) return { ...shape, leaf: type };
    if (isListType(type)) return { ...shape, item: planShape(type.ofType, nodes) };
    if (!isObjectType(type) || type.isTypeOf) throw UNSUPPORTED;
    return { ...shape, fields: planFields(type, nodes.map((node) => node.selectionSet!)) };
  };

  try {
    const fields = planFields(root, [operation.selectionSet]);
    return { schema, document, operation, fields, size };
  } catch (error) {
    if (error === UNSUPPORTED) return undefined;
    throw error;
  }
}
