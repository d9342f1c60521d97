import {
  type ExecutionArgs,
  type ExecutionResult,
  getOperationAST,
  getVariableValues,
  GraphQLError,
  OperationTypeNode,
} from "graphql";
import type { GraphQLParams, Plugin } from "graphql-yoga";
import { type MessageLimits, tooManyValues } from "../../intake/body/message-size.ts";
import type { Intake } from "../../intake/intake.ts";
import { asksForParts } from "../defer/documents.ts";
import { exchangeOf } from "../execute/context.ts";
import { toGraphqlError } from "../execute/errors.ts";
import { disinherit } from "../execute/inherited-names.ts";
import { AliasGrowth } from "./alias-growth.ts";
import { BatchBudget } from "./batch-budget.ts";
import { measure } from "./measure.ts";
import { MAX_NAME_LENGTH, nameTooLong, STEPS_PER_TOKEN, tooLarge, useTextGuards } from "./query-text.ts";
import { repeatedValues, repeatsOf, weightOf } from "./repeated-variables.ts";

export interface GraphqlLimits {
  readonly tokens: number;
  readonly depth: number;
  readonly aliases: number;
  readonly cost: number;
  /** The most operations in a batch. */
  readonly batch: number;
  /** The largest answer that has joins or entities. */
  readonly answerBytes: number;
}

/** Execution reports 50 wrong variables and prints the value for each, so larger ones get one report. */
const MAX_QUOTED_VALUES = 1000;

export function createBudget(
  operations: number,
  { messageLimits: { values }, maxBodyBytes }: Intake,
  { tokens, aliases, cost }: GraphqlLimits,
): BatchBudget {
  const limits = { tokens, steps: tokens * STEPS_PER_TOKEN, comments: values, linesInStrings: values };
  return new BatchBudget(operations, { ...limits, aliases, cost, values }, maxBodyBytes);
}

/** Refuses an operation that asks for too much, before any of it runs. In a batch, it spends from the budget. */
export function useGuards({ messageLimits, maxBodyBytes }: Intake, limits: GraphqlLimits): Plugin {
  const check = ({ args, setResultAndStopExecution }: {
    args: ExecutionArgs;
    setResultAndStopExecution(result: ExecutionResult): void;
  }): void => {
    const { depth, aliases, cost } = measure(args.schema, args.document, args.operationName, args.variableValues);
    const operation = getOperationAST(args.document, args.operationName);
    if (operation) disinherit(args.schema, operation, args.variableValues);
    const exchange = exchangeOf(args.contextValue);
    const { budget, origin: { requestId } } = exchange;
    // A batch refuses it in any case.
    if (budget && operation?.operation === OperationTypeNode.SUBSCRIPTION) return;
    const parts = !budget && asksForParts(args.document) && exchange.formats?.deferred;
    const wholeFragments = Boolean(parts && parts.spec !== "v0.2");
    const growth = exchange.aliasGrowth = aliases > 0 || wholeFragments
      ? budget?.growth ?? new AliasGrowth(maxBodyBytes, wholeFragments)
      : undefined;
    const repeated = (): number => repeatedValues(repeatsOf(args.document, args.operationName), args.variableValues);
    const checkVariables = (): void => {
      const isLarge = weightOf(args.variableValues) * (budget?.operations ?? 1) > MAX_QUOTED_VALUES;
      const errors = isLarge && firstVariableError(args);
      if (errors) setResultAndStopExecution({ errors });
    };
    const refuse = (reason: string, message: string): void =>
      setResultAndStopExecution({ errors: [tooLarge(args.contextValue, reason, message)] });
    if (depth > limits.depth) {
      refuse("QUERY_TOO_DEEP", `The query is ${depth} fields deep, and the limit is ${limits.depth}.`);
    } else if (budget) {
      budget.spendOn(args, { aliases, cost, values: repeated() });
      checkVariables();
    } else if (aliases > limits.aliases) {
      refuse("TOO_MANY_ALIASES", `The query has ${aliases} aliases, and the limit is ${limits.aliases}.`);
    } else if (cost > limits.cost) {
      refuse(
        "QUERY_TOO_COSTLY",
        `The query costs ${cost}, and the limit is ${limits.cost}. Ask for fewer fields or smaller pages.`,
      );
    } else if (repeated() > messageLimits.values) {
      setResultAndStopExecution({ errors: [toGraphqlError(tooManyValues(messageLimits.values), requestId, 413)] });
    } else if (growth && operation && !growth.admitsIntrospection(args, operation)) {
      setResultAndStopExecution({ errors: [toGraphqlError(growth.failure, requestId, 400)] });
    } else checkVariables();
  };
  return {
    ...useTextGuards({ ...messageLimits, tokens: limits.tokens }),
    onParams({ params, context }) {
      if ((params.operationName?.length ?? 0) > MAX_NAME_LENGTH) throw nameTooLong(context);
      if (hasDeepVariables(params, messageLimits)) {
        throw tooLarge(
          context,
          "REQUEST_TOO_DEEP",
          `The variables are nested more than ${messageLimits.nesting} deep.`,
        );
      }
    },
    onExecute: check,
    onSubscribe: check,
  };
}

export function firstVariableError(
  { schema, document, operationName, variableValues }: ExecutionArgs,
): GraphQLError[] | undefined {
  const definitions = getOperationAST(document, operationName)?.variableDefinitions ?? [];
  // Finding a suggestion takes 30 bytes for each character of the wrong name.
  const options = { maxErrors: 1, hideSuggestions: true };
  const { errors } = getVariableValues(schema, definitions, variableValues ?? {}, options);
  return errors?.slice(0, 1).map(({ message, nodes }) =>
    new GraphQLError(message, { nodes, extensions: { http: { status: 400 } } })
  );
}

export function hasDeepVariables({ variables }: GraphQLParams, { nesting }: MessageLimits): boolean {
  return isDeeperThan(variables, nesting);
}

function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  if (levels < 0) return true;
  if (Array.isArray(value)) return value.some((inner) => isDeeperThan(inner, levels - 1));
  for (const name in value) if (isDeeperThan((value as Record<string, unknown>)[name], levels - 1)) return true;
  return false;
}
