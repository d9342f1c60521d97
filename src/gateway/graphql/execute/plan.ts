import {
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  GraphQLBoolean,
  type GraphQLField,
  GraphQLFloat,
  GraphQLID,
  GraphQLInt,
  type GraphQLLeafType,
  type GraphQLObjectType,
  type GraphQLOutputType,
  type GraphQLSchema,
  GraphQLString,
  isLeafType,
  isListType,
  isNonNullType,
  isObjectType,
  Kind,
  type OperationDefinitionNode,
  OperationTypeNode,
  type SelectionNode,
  type SelectionSetNode,
} from "graphql";
import { aliasExcess } from "../guards/alias-growth.ts";
import { isGenerated, propertyOf } from "../schema/generated.ts";
import type { ArgumentReader, Binder } from "./arguments.ts";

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
  /** Where its arguments are among those of the plan, or -1 if it takes none. */
  readonly argumentsAt: number;
  readonly shape: Shape;
  /** The answer of `__typename`. */
  readonly constant: string | undefined;
  /** Set where the resolver only reads a property of a built-in scalar type. */
  readonly property: string | undefined;
  /** The values of that property that need no coercion. */
  readonly plain: Plain | undefined;
}

type Plain = "string" | "integer" | "boolean";

const PLAIN = new Map<GraphQLLeafType | undefined, Plain>([
  [GraphQLString, "string"],
  [GraphQLID, "string"],
  [GraphQLInt, "integer"],
  [GraphQLFloat, "integer"],
  [GraphQLBoolean, "boolean"],
]);

export interface PlanSource {
  readonly schema: GraphQLSchema;
  readonly document: DocumentNode;
  readonly operation: OperationDefinitionNode;
  readonly binder: Binder;
}

/** An operation with its fragments expanded and its types looked up. It is data: no client's text becomes code. */
export interface Plan {
  /** Whether its root fields run one after another. */
  readonly serial: boolean;
  readonly fields: readonly PlannedField[];
  /** For the arguments of each field that takes some. */
  readonly readers: readonly ArgumentReader[];
  /** The variables that its `@include` and `@skip` read. */
  readonly conditions: readonly string[];
  /** How many fields it has at all levels. */
  readonly size: number;
}

/** Thrown for what only Yoga's executor runs. */
const UNSUPPORTED = Symbol("unsupported");

/**
 * Plans a valid query or mutation that selects generated fields only. It gives nothing for one with a directive other
 * than `@include` and `@skip`, an introspection field, a field or type that an application wrote, or aliases that make
 * the answer grow. `isTrue` gives the variables of those two directives. Without it, they leave nothing out.
 */
export function planOperation(
  { schema, document, operation, binder }: PlanSource,
  isTrue?: (variable: string) => boolean,
): Plan | undefined {
  const root = schema.getRootType(operation.operation);
  if (!root || operation.operation === OperationTypeNode.SUBSCRIPTION || operation.directives?.length) return undefined;
  const fragments = new Map<string, FragmentDefinitionNode>();
  for (const node of document.definitions) {
    if (node.kind === Kind.FRAGMENT_DEFINITION) fragments.set(node.name.value, node);
  }
  const conditions = new Set<string>();
  const readers: ArgumentReader[] = [];
  let size = 0;

  const isIncluded = ({ directives = [] }: SelectionNode): boolean =>
    directives.every(({ name: { value: name }, arguments: args }) => {
      const condition = name === "include" || name === "skip" ? args?.[0]?.value : undefined;
      if (condition?.kind === Kind.BOOLEAN) return !isTrue || condition.value === (name === "include");
      if (condition?.kind !== Kind.VARIABLE) throw UNSUPPORTED;
      conditions.add(condition.name.value);
      return !isTrue || isTrue(condition.name.value) === (name === "include");
    });

  const collect = (type: GraphQLObjectType, sets: readonly SelectionSetNode[]): Map<string, FieldNode[]> => {
    const byKey = new Map<string, FieldNode[]>();
    const spread = new Set<string>();
    const visit = ({ selections }: SelectionSetNode): void => {
      for (const node of selections) {
        if (!isIncluded(node)) continue;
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
      if (!plain) throw UNSUPPORTED;
      const shape = planShape(definition?.type ?? GraphQLString, nodes);
      if (type === root && !shape.nullable) throw UNSUPPORTED;
      const property = definition && PLAIN.has(shape.leaf) ? propertyOf(definition.resolve!) : undefined;
      const takesArguments = definition && (type === root || definition.args.length > 0);
      return {
        key,
        coordinate: `${type.name}.${name}`,
        nodes,
        definition,
        // A generated resolver takes no `info`.
        resolve: definition ? definition.resolve as PlannedField["resolve"] : () => type.name,
        argumentsAt: takesArguments ? readers.push(binder.readerOf(definition, nodes[0])) - 1 : -1,
        shape,
        constant: definition ? undefined : type.name,
        property,
        plain: property === undefined ? undefined : PLAIN.get(shape.leaf),
      };
    });

  const planShape = (outer: GraphQLOutputType, nodes: readonly FieldNode[]): Shape => {
    const type = isNonNullType(outer) ? outer.ofType : outer;
    const shape: Shape = { nullable: type === outer, leaf: undefined, item: undefined, fields: undefined };
    if (isLeafType(type)) return { ...shape, leaf: type };
    if (isListType(type)) return { ...shape, item: planShape(type.ofType, nodes) };
    if (!isObjectType(type) || type.isTypeOf || nodes.some((node) => !node.selectionSet)) throw UNSUPPORTED;
    return { ...shape, fields: planFields(type, nodes.map((node) => node.selectionSet!)) };
  };

  try {
    const fields = planFields(root, [operation.selectionSet]);
    return {
      serial: operation.operation === OperationTypeNode.MUTATION,
      fields,
      readers,
      conditions: [...conditions],
      size,
    };
  } catch (error) {
    if (error === UNSUPPORTED) return undefined;
    throw error;
  }
}

/** Whether planned fields still have their resolvers, which a plugin may wrap at any time. */
export function isCurrent(fields: readonly PlannedField[]): boolean {
  return fields.every(({ definition, resolve, shape }) => {
    while (shape.item) shape = shape.item;
    return (!definition || definition.resolve === resolve) && (!shape.fields || isCurrent(shape.fields));
  });
}
