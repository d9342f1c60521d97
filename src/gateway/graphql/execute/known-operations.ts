import { type ExecutionArgs, getOperationAST, type GraphQLSchema } from "graphql";
import type { GraphQLParams, Plugin } from "graphql-yoga";
import { LRUCache } from "lru-cache";
import type { MessageLimits } from "../../intake/body/message-size.ts";
import { type GraphqlLimits, hasDeepVariables } from "../guards/guards.ts";
import { measure } from "../guards/measure.ts";
import { repeatedValues, type Repeats, repeatsOf } from "../guards/repeated-variables.ts";
import { isCurrent } from "./plan.ts";
import { type BoundPlan, PlannedOperation } from "./planned-operation.ts";
import { BYTES_PER_CHARACTER } from "./query-cache.ts";
import { runPlan } from "./run-plan.ts";

interface Known extends Pick<ExecutionArgs, "schema" | "document"> {
  readonly operationName: string | undefined;
  readonly planned: PlannedOperation | undefined;
  /** Whether large pages would take it over the limit, so that each request must be measured. */
  readonly mayCostTooMuch: boolean;
  readonly repeats: Repeats;
}

const BYTES_PER_FIELD = 300;

/** What a plan knows of execution's arguments. It has no `@defer`, so it can ignore `incrementalSpec`. */
const UNDERSTOOD = new Set([
  "schema",
  "document",
  "contextValue",
  "variableValues",
  "operationName",
  "incrementalSpec",
]);

/** The operations that Yoga has parsed and validated and the guards have admitted, with their plans. */
export class KnownOperations {
  readonly #limits: GraphqlLimits;
  readonly #messageLimits: MessageLimits;
  readonly #byQuery: LRUCache<string, readonly Known[]>;
  #schema: GraphQLSchema | undefined;

  constructor(limits: GraphqlLimits, messageLimits: MessageLimits, cacheBytes: number) {
    this.#limits = limits;
    this.#messageLimits = messageLimits;
    this.#byQuery = new LRUCache({
      maxSize: cacheBytes,
      sizeCalculation: (all, { length }) =>
        all.reduce(
          (sum, { planned }) => sum + length * BYTES_PER_CHARACTER + (planned?.size ?? 0) * BYTES_PER_FIELD,
          1,
        ),
    });
  }

  /**
   * Learns the operations that reach execution, and makes their plans Yoga's executor. It must come after the guards,
   * and before the application's plugins, which may wrap or replace the executor and change its arguments.
   */
  readonly plugin: Plugin = {
    onSchemaChange: ({ schema }) => {
      this.#schema = schema;
      this.#byQuery.clear();
    },
    onExecute: ({ args, executeFn, setExecuteFn }) => {
      const query = args.contextValue.params?.query;
      if (typeof query !== "string" || args.schema !== this.#schema) return;
      const known = this.#learn(query, args);
      if (!known.planned) return;
      setExecuteFn((final: ExecutionArgs) => {
        const bound = isAskedFor(known, final) && known.planned!.bind(final.variableValues);
        return bound && isCurrent(bound.plan.fields)
          ? runPlan(bound, final.contextValue, () => Object.create(null))
          : executeFn(final);
      });
    },
  };

  /** The plan for a request, if its operation is known and the guards have nothing against its variables. */
  admit(query: string, params: GraphQLParams, mayMutate: boolean): BoundPlan | undefined {
    const { variables } = params;
    const operationName = params.operationName || undefined;
    const known = this.#byQuery.get(query)?.find((each) => each.operationName === operationName);
    if (!known?.planned || (known.planned.mutates && !mayMutate)) return undefined;
    const refused = hasDeepVariables(params, this.#messageLimits) ||
      repeatedValues(known.repeats, variables) > this.#messageLimits.values ||
      (known.mayCostTooMuch &&
        measure(known.schema, known.document, operationName, variables).cost > this.#limits.cost);
    return refused ? undefined : known.planned.bind(variables);
  }

  #learn(query: string, { schema, document, operationName: given }: ExecutionArgs): Known {
    const operationName = given ?? undefined;
    const others = this.#byQuery.get(query)?.filter((each) => each.document === document) ?? [];
    const found = others.find((each) => each.operationName === operationName);
    if (found) return found;
    const largest = Object.fromEntries(
      (getOperationAST(document, operationName)?.variableDefinitions ?? [])
        .map(({ variable }) => [variable.name.value, Infinity]),
    );
    const known: Known = {
      schema,
      document,
      operationName,
      planned: PlannedOperation.of(schema, document, operationName),
      mayCostTooMuch: measure(schema, document, operationName, largest).cost > this.#limits.cost,
      repeats: repeatsOf(document, operationName),
    };
    this.#byQuery.set(query, [...others, known]);
    return known;
  }
}

function isAskedFor(known: Known, args: ExecutionArgs): boolean {
  return args.schema === known.schema && args.document === known.document &&
    (args.operationName ?? undefined) === known.operationName &&
    Object.entries(args).every(([name, value]) => value === undefined || UNDERSTOOD.has(name));
}
