import { type DocumentNode, getOperationAST, type GraphQLSchema, OperationTypeNode } from "graphql";
import { Binder, type Bound, type Values } from "./arguments.ts";
import type { Variables } from "./inherited-names.ts";
import { type Plan, planOperation, type PlanSource } from "./plan.ts";

/** A plan, with the arguments of its fields in one request. */
export interface BoundPlan {
  readonly plan: Plan;
  readonly args: readonly Values[];
}

/** How many plans an operation keeps. The oldest makes room for a new one. */
const MAX_VARIANTS = 16;
/** Each condition is one binary digit of a variant's number. */
const MAX_CONDITIONS = 53;

/** The plans of one operation: one for each way that its variables set `@include` and `@skip`. */
export class PlannedOperation {
  /** The most fields that its plans hold together. */
  readonly size: number;
  readonly mutates: boolean;
  readonly #source: PlanSource;
  /** The places of the variables that the directives read. */
  readonly #conditions: readonly number[];
  readonly #variants = new Map<number, Plan | undefined>();

  private constructor(source: PlanSource, whole: Plan) {
    this.#source = source;
    this.mutates = source.operation.operation === OperationTypeNode.MUTATION;
    this.#conditions = whole.conditions.map((name) => source.binder.indexOf(name));
    this.size = whole.size * Math.min(MAX_VARIANTS, 2 ** whole.conditions.length);
  }

  /** Gives nothing unless all of the operation can be planned: the guards count what is skipped, too. */
  static of(schema: GraphQLSchema, document: DocumentNode, name: string | undefined): PlannedOperation | undefined {
    const operation = getOperationAST(document, name);
    if (!operation) return undefined;
    const source = { schema, document, operation, binder: new Binder(schema, operation) };
    const whole = planOperation(source);
    return whole && whole.conditions.length <= MAX_CONDITIONS ? new PlannedOperation(source, whole) : undefined;
  }

  /** Gives nothing if a variable or an argument is wrong, which Yoga's executor then reports. */
  bind(variables: Variables): BoundPlan | undefined {
    try {
      const bound = this.#source.binder.bind(variables);
      const plan = bound && this.#variantFor(bound);
      return plan && { plan, args: plan.readers.map((read) => read(bound)) };
    } catch {
      return undefined;
    }
  }

  #variantFor({ values }: Bound): Plan | undefined {
    let variant = 0;
    for (const index of this.#conditions) {
      if (typeof values[index] !== "boolean") return undefined;
      variant = 2 * variant + (values[index] ? 1 : 0);
    }
    const variants = this.#variants;
    const known = variants.get(variant);
    if (known || variants.has(variant)) return known;
    if (variants.size === MAX_VARIANTS) variants.delete(variants.keys().next().value!);
    const plan = planOperation(this.#source, (name) => values[this.#source.binder.indexOf(name)] === true);
    variants.set(variant, plan);
    return plan;
  }
}
