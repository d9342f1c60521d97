// A query's cost is known before it runs, but the length of a list or a text is not. So what aliases would add to an
// answer is measured on the data, before the answer is built.
import {
  type ExecutionArgs,
  type FieldNode,
  getArgumentValues,
  getNamedType,
  getVariableValues,
  type GraphQLField,
  type GraphQLNamedType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  isAbstractType,
  isCompositeType,
  isObjectType,
  Kind,
  type NamedTypeNode,
  type OperationDefinitionNode,
  type SelectionSetNode,
} from "graphql";
import { fail, type Failed } from "../../../mediator/values/result.ts";
import { isDefer } from "../defer/documents.ts";
import { type Exchange, exchangeOf } from "../execute/context.ts";
import { toGraphqlError } from "../execute/errors.ts";
import { generated, isGenerated } from "../schema/generated.ts";
import { PUNCTUATION, sizeOf } from "./value-size.ts";

declare module "../execute/context.ts" {
  interface Exchange {
    /** Set for an operation whose aliases must be measured. */
    aliasGrowth?: AliasGrowth;
  }
}

/** An alias up to this long adds nothing by its name. */
const FREE_ALIAS_LENGTH = 64;
/** What a repeated join or hand-written field counts, beside what it answers with. */
const BYTES_OF_A_FETCH = 100;

interface Selected {
  readonly key: string;
  readonly nodes: FieldNode[];
  /** Whether an earlier key selects the same field. */
  readonly repeats: boolean;
  /** Absent where reading the field would fetch something. */
  readonly field: GraphQLField | undefined;
}

/** The part of a resolver's `info` that measuring needs. */
interface Scope extends Pick<GraphQLResolveInfo, "schema" | "fragments"> {
  readonly variableValues: GraphQLResolveInfo["variableValues"] | undefined;
}
type Parents = readonly Pick<FieldNode, "selectionSet">[];

/** The bytes that a field's name in the response adds, when the field is selected for the first time. */
export function aliasExcess({ alias }: FieldNode): number {
  return Math.max(0, (alias?.value.length ?? 0) - FREE_ALIAS_LENGTH);
}

/** What the aliases of one operation, or of one batch, have added so far. */
export class AliasGrowth {
  #bytes = 0;
  readonly #selections = new WeakMap<Parents, Map<GraphQLNamedType, Map<string, Selected>>>();
  /** The fetching fields that are inside a repeat, or are one. */
  readonly #repeatedFetches = new Set<FieldNode>();

  /** `wholeFragments` is for the format that sends each deferred fragment whole, with what it shares with others. */
  constructor(readonly limit: number, readonly wholeFragments = false) {}

  get failure(): Failed {
    const cause = this.wholeFragments ? "Aliases and deferred fragments" : "Aliases";
    const message = `${cause} would add more than ${this.limit} bytes to the answer. Select each field once.`;
    return fail("RESOURCE_EXHAUSTED", "RESPONSE_TOO_LARGE", message);
  }

  /**
   * Introspection needs no handler, so it is measured before the operation runs, at the root too. `repeated` is for an
   * operation that asks what an earlier one of its batch has asked.
   */
  admitsIntrospection(
    { schema, document, variableValues: sent }: ExecutionArgs,
    operation: OperationDefinitionNode,
    repeated = false,
  ): boolean {
    const root = schema.getRootType(operation.operation);
    if (!root || root !== schema.getQueryType()) return true;
    const fragments = Object.fromEntries(
      document.definitions.flatMap((node) => node.kind === Kind.FRAGMENT_DEFINITION ? [[node.name.value, node]] : []),
    );
    let variables: ReturnType<typeof getVariableValues> | undefined;
    const options = { maxErrors: 1, hideSuggestions: true };
    this.#count({}, root, [operation], repeated, {
      schema,
      fragments,
      get variableValues() {
        variables ??= getVariableValues(schema, operation.variableDefinitions ?? [], sent ?? {}, options);
        return variables.variableValues;
      },
    });
    this.#repeatedFetches.clear();
    return this.#bytes <= this.limit;
  }

  /** Counts a field's value, and tells whether the answer is still within the limit. */
  admits(value: unknown, info: GraphQLResolveInfo): boolean {
    // Each event of a subscription is an answer.
    if (info.parentType === info.schema.getSubscriptionType()) this.#bytes = 0;
    const { fieldNodes, returnType } = info;
    this.#count(value, getNamedType(returnType), fieldNodes, this.#repeatedFetches.has(fieldNodes[0]), info);
    return this.#bytes <= this.limit;
  }

  #count(
    value: unknown,
    type: GraphQLNamedType,
    nodes: Parents,
    repeated: boolean,
    info: Scope,
  ): void {
    if (this.#bytes > this.limit || value === null || value === undefined || value instanceof Error) return;
    if (!isCompositeType(type)) return void (this.#bytes += sizeOf(value));
    if (Array.isArray(value)) return value.forEach((item) => this.#count(item, type, nodes, repeated, info));
    // A generated interface or union tells the type of a value, so that its fields can be read.
    const typeNameOf = type.extensions.typeNameOf as ((value: unknown) => string | undefined) | undefined;
    if (typeNameOf) type = info.schema.getType(typeNameOf(value) ?? "") ?? type;
    for (const { key, nodes: inner, repeats, field } of this.#selectionOf(type, nodes, info).values()) {
      const again = repeated || repeats;
      this.#bytes += again ? key.length + PUNCTUATION : aliasExcess(inner[0]);
      if (field && (again || inner[0].selectionSet)) {
        this.#count(read(field, value, inner[0], info), getNamedType(field.type), inner, again, info);
      } else if (again && inner[0].name.value === "__typename") this.#bytes += type.name.length;
      else if (again) {
        this.#bytes += BYTES_OF_A_FETCH;
        this.#repeatedFetches.add(inner[0]);
      }
    }
  }

  #selectionOf(type: GraphQLNamedType, nodes: Parents, info: Scope): Map<string, Selected> {
    const byType = this.#selections.get(nodes) ?? this.#selections.set(nodes, new Map()).get(nodes)!;
    if (byType.has(type)) return byType.get(type)!;
    const byKey = new Map<string, Selected>();
    const names = new Set<string>();
    let parts = 0;
    const visit = ({ selections }: SelectionSetNode, part = 0): void => {
      for (const node of selections) {
        if (node.kind !== Kind.FIELD) {
          const fragment = node.kind === Kind.FRAGMENT_SPREAD ? info.fragments[node.name.value] : node;
          const isApart = this.wholeFragments && node.directives?.some(isDefer);
          if (mayApply(fragment.typeCondition, type, info.schema)) {
            visit(fragment.selectionSet, isApart ? ++parts : part);
          }
          continue;
        }
        const [key, name] = [(node.alias ?? node.name).value, node.name.value];
        const field = isObjectType(type) && name !== "__typename" ? info.schema.getField(type, name) : undefined;
        const reads = field && (onlyReads(field) || name.startsWith("__") || type.name.startsWith("__"));
        const selected = { key, nodes: [], repeats: names.has(name), field: reads ? field : undefined };
        const place = `${part} ${key}`;
        (byKey.get(place) ?? byKey.set(place, selected).get(place)!).nodes.push(node);
        names.add(name);
      }
    };
    for (const { selectionSet } of nodes) if (selectionSet) visit(selectionSet);
    byType.set(type, byKey);
    return byKey;
  }
}

function mayApply(condition: NamedTypeNode | undefined, type: GraphQLNamedType, schema: GraphQLSchema): boolean {
  if (!condition || !isObjectType(type)) return true;
  const wanted = schema.getType(condition.name.value);
  return wanted === type || (isAbstractType(wanted) && schema.isSubType(wanted, type));
}

function onlyReads(field: GraphQLField): boolean {
  return isGenerated(field.resolve) && !field.extensions.fetches;
}

function read(field: GraphQLField, parent: unknown, node: FieldNode, scope: Scope): unknown {
  try {
    const args = field.args.length > 0 ? getArgumentValues(field, node, scope.variableValues) : {};
    // These resolvers use no context, and of `info` only the schema.
    return field.resolve!(parent, args, undefined, scope as GraphQLResolveInfo);
  } catch {
    // Execution reports it.
    return undefined;
  }
}

/** Makes each field that fetches objects measure them, in the operations that have an `AliasGrowth`. */
export function measureAliases(schema: GraphQLSchema): void {
  const types = Object.values(schema.getTypeMap()).filter(isObjectType).filter(({ name }) => !name.startsWith("__"));
  for (const field of types.flatMap((type) => Object.values(type.getFields()))) {
    const { resolve } = field;
    if (!resolve || onlyReads(field) || !isCompositeType(getNamedType(field.type))) continue;
    const measured: typeof resolve = (parent, args, context, info) => {
      const value = resolve(parent, args, context, info);
      const exchange = exchangeOf(context);
      // A plan passes no `info`, and has no aliases that make the answer grow.
      return exchange.aliasGrowth && info ? admitted(value, info, exchange) : value;
    };
    field.resolve = isGenerated(resolve) ? generated(measured as () => unknown) : measured;
  }
}

function admitted(value: unknown, info: GraphQLResolveInfo, exchange: Exchange): unknown {
  if (value instanceof Promise) return value.then((settled) => admitted(settled, info, exchange));
  if (Array.isArray(value) && value.some((item) => item instanceof Promise)) {
    return value.map((item) => Promise.resolve(item).then((settled) => admitted(settled, info, exchange)));
  }
  const growth = exchange.aliasGrowth!;
  if (growth.admits(value, info)) return value;
  throw toGraphqlError(growth.failure, exchange.origin.requestId);
}
