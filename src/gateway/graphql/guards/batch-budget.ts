import { type ExecutionArgs, getOperationAST, Kind, type SelectionSetNode } from "graphql";
import { fail, type Failed } from "../../../mediator/values/result.ts";
import { tooManyValues } from "../../intake/body/message-size.ts";
import { AliasGrowth } from "./alias-growth.ts";

declare module "../execute/context.ts" {
  interface Exchange {
    /** Set for a batch, and for each of its operations. */
    budget?: BatchBudget;
  }
}

/** What the operations of a batch add up. */
export type Amounts = Record<
  "tokens" | "comments" | "linesInStrings" | "steps" | "aliases" | "cost" | "values",
  number
>;

const EXCESS: Readonly<Record<keyof Amounts, (limit: number) => Failed>> = {
  tokens: (limit) => excess("QUERY_TOO_LONG", `have more than ${limit} tokens`),
  comments: (limit) => excess("QUERY_TOO_LONG", `have more than ${limit} comments`),
  linesInStrings: (limit) => excess("QUERY_TOO_LONG", `have more than ${limit} lines in block strings`),
  steps: () => excess("QUERY_TOO_COSTLY", "repeat fields or fragments too often to be checked"),
  aliases: (limit) => excess("TOO_MANY_ALIASES", `have more than ${limit} aliases and repeated root fields`),
  cost: (limit) => excess("QUERY_TOO_COSTLY", `cost more than ${limit}`),
  values: tooManyValues,
};

function excess(reason: string, problem: string): Failed {
  const message = `Together, the operations of the batch ${problem}. None has run. Send fewer or smaller ones at once.`;
  return fail("INVALID_ARGUMENT", reason, message);
}

/** Holds the operations of a batch to the limits of one request. */
export class BatchBudget {
  /** Why no operation of the batch may run. */
  refusal: Failed | undefined;
  readonly growth: AliasGrowth;
  /** The size of the results so far. */
  answerBytes = 0;
  readonly #limits: Amounts;
  readonly #spent: Partial<Amounts> = {};
  readonly #rootFields = new Set<string>();

  constructor(readonly operations: number, limits: Amounts, maxGrowthBytes: number) {
    this.#limits = limits;
    this.growth = new AliasGrowth(maxGrowthBytes);
  }

  spend(amounts: Partial<Amounts>): void {
    for (const name of Object.keys(EXCESS) as (keyof Amounts)[]) {
      const total = this.#spent[name] = (this.#spent[name] ?? 0) + (amounts[name] ?? 0);
      if (total > this.#limits[name]) this.refusal ??= EXCESS[name](this.#limits[name]);
    }
  }

  /** Counts a valid operation. A root field that an earlier one has selected would need an alias in one request. */
  spendOn(args: ExecutionArgs, { aliases, cost, values }: Pick<Amounts, "aliases" | "cost" | "values">): void {
    const operation = getOperationAST(args.document, args.operationName);
    if (!operation) return;
    let introspectsAgain = false;
    const fields = [...rootFieldsOf(args, operation.selectionSet)];
    for (const [name, isAliased] of fields) {
      if (name === "__typename" || !this.#rootFields.has(`${operation.operation} ${name}`)) continue;
      if (!isAliased) aliases++;
      introspectsAgain ||= name.startsWith("__");
    }
    for (const [name] of fields) this.#rootFields.add(`${operation.operation} ${name}`);
    this.spend({ aliases, cost, values });
    if (this.refusal || aliases === 0) return;
    if (!this.growth.admitsIntrospection(args, operation, introspectsAgain)) this.refusal = this.growth.failure;
  }
}

/** The names of an operation's root fields, each with whether it is selected only under aliases. */
function rootFieldsOf({ document }: ExecutionArgs, root: SelectionSetNode): Map<string, boolean> {
  const fragments = new Map(
    document.definitions.flatMap((node) => node.kind === Kind.FRAGMENT_DEFINITION ? [[node.name.value, node]] : []),
  );
  const fields = new Map<string, boolean>();
  const sets = new Set([root]);
  for (const { selections } of sets) {
    for (const node of selections) {
      if (node.kind === Kind.FIELD) fields.set(node.name.value, !!node.alias && fields.get(node.name.value) !== false);
      else sets.add((node.kind === Kind.FRAGMENT_SPREAD ? fragments.get(node.name.value)! : node).selectionSet);
    }
  }
  return fields;
}
