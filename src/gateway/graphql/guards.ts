import { type ExecutionArgs, type ExecutionResult, getOperationAST, getVariableValues, GraphQLError } from "graphql";
import type { GraphQLParams, Plugin } from "graphql-yoga";
import { fail } from "../../mediator/result.ts";
import { type MessageLimits, tooManyValues } from "../message-size.ts";
import { exchangeOf } from "./context.ts";
import { toGraphqlError } from "./errors.ts";
import { measure } from "./measure.ts";
import { repeatedValues, repeatsOf, weightOf } from "./repeated-variables.ts";
import { isTooHardToValidate } from "./validation-work.ts";

export interface GraphqlLimits {
  readonly tokens: number;
  readonly depth: number;
  readonly aliases: number;
  readonly cost: number;
}

export interface GuardOptions {
  readonly limits: GraphqlLimits;
  readonly messageLimits: MessageLimits;
}

/** Validation may take this many steps for each token that a query may have. */
const STEPS_PER_TOKEN = 25;
/** GraphQL finds the line of each node in each error by reading the query from its start. */
const MAX_LOCATED_LINES = 1000;
const MAX_LOCATED_CHARACTERS = 64_000;
/** Execution reports 50 wrong variables and prints the value for each, so larger ones get one report. */
const MAX_QUOTED_VALUES = 1000;

function tooLarge(context: unknown, reason: string, message: string): GraphQLError {
  return toGraphqlError(fail("INVALID_ARGUMENT", reason, message), exchangeOf(context).origin.requestId, 400);
}

/** Refuses an operation that asks for too much, before any of it runs. */
export function useGuards({ limits, messageLimits }: GuardOptions): Plugin {
  const check = ({ args, setResultAndStopExecution }: {
    args: ExecutionArgs;
    setResultAndStopExecution(result: ExecutionResult): void;
  }): void => {
    const { depth, aliases, cost } = measure(args.schema, args.document, args.operationName, args.variableValues);
    const refuse = (reason: string, message: string): void =>
      setResultAndStopExecution({ errors: [tooLarge(args.contextValue, reason, message)] });
    if (depth > limits.depth) {
      refuse("QUERY_TOO_DEEP", `The query is ${depth} fields deep, and the limit is ${limits.depth}.`);
    } else if (aliases > limits.aliases) {
      refuse("TOO_MANY_ALIASES", `The query has ${aliases} aliases, and the limit is ${limits.aliases}.`);
    } else if (cost > limits.cost) {
      refuse(
        "QUERY_TOO_COSTLY",
        `The query costs ${cost}, and the limit is ${limits.cost}. Ask for fewer fields or smaller pages.`,
      );
    } else if (
      repeatedValues(repeatsOf(args.document, args.operationName), args.variableValues) > messageLimits.values
    ) {
      const { requestId } = exchangeOf(args.contextValue).origin;
      setResultAndStopExecution({ errors: [toGraphqlError(tooManyValues(messageLimits.values), requestId, 413)] });
    } else if (weightOf(args.variableValues) > MAX_QUOTED_VALUES) {
      const errors = firstVariableError(args);
      if (errors) setResultAndStopExecution({ errors });
    }
  };
  return {
    onParams({ params, context }) {
      if (hasDeepVariables(params, messageLimits)) {
        throw tooLarge(
          context,
          "REQUEST_TOO_DEEP",
          `The variables are nested more than ${messageLimits.nesting} deep.`,
        );
      }
    },
    onParse({ parseFn, setParseFn, context }) {
      setParseFn((source, options) => {
        try {
          const document = parseFn(source, { ...options, maxTokens: limits.tokens });
          if (isTooHardToValidate(document, limits.tokens * STEPS_PER_TOKEN)) {
            throw tooLarge(
              context,
              "QUERY_TOO_COSTLY",
              "The query repeats fields or fragments too often to be checked.",
            );
          }
          const { end, endToken } = document.loc ?? { end: 0, endToken: { line: 0 } };
          const located = end <= MAX_LOCATED_CHARACTERS && endToken.line <= MAX_LOCATED_LINES;
          return located ? document : parseFn(source, { ...options, noLocation: true });
        } catch (error) {
          if (error instanceof RangeError) {
            throw tooLarge(context, "QUERY_TOO_DEEP", "The query is nested too deeply to be read.");
          }
          if (!(error instanceof GraphQLError) || !/more tha[nt] \d+ tokens/.test(error.message)) throw error;
          throw tooLarge(context, "QUERY_TOO_LONG", `The query has more than ${limits.tokens} tokens.`);
        }
      });
    },
    onExecute: check,
    onSubscribe: check,
  };
}

function firstVariableError(
  { schema, document, operationName, variableValues }: ExecutionArgs,
): GraphQLError[] | undefined {
  const definitions = getOperationAST(document, operationName)?.variableDefinitions ?? [];
  const { errors } = getVariableValues(schema, definitions, variableValues ?? {}, { maxErrors: 1 });
  return errors?.slice(0, 1).map(({ message, nodes }) =>
    new GraphQLError(message, { nodes, extensions: { http: { status: 400 } } })
  );
}

export function hasDeepVariables({ variables }: GraphQLParams, { nesting }: MessageLimits): boolean {
  return isDeeperThan(variables, nesting);
}

function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels < 0 || Object.values(value).some((inner) => isDeeperThan(inner, levels - 1));
}
