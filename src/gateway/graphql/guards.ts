import { type ExecutionArgs, type ExecutionResult, GraphQLError } from "graphql";
import type { GraphQLParams, Plugin } from "graphql-yoga";
import { fail } from "../../mediator/result.ts";
import { exchangeOf } from "./context.ts";
import { toGraphqlError } from "./errors.ts";
import { measure } from "./measure.ts";

export interface GraphqlLimits {
  readonly tokens: number;
  readonly depth: number;
  readonly aliases: number;
  readonly cost: number;
}

/** As deep as Protobuf decoders go. */
const MAX_VARIABLE_DEPTH = 100;

function tooLarge(context: unknown, reason: string, message: string): GraphQLError {
  return toGraphqlError(fail("INVALID_ARGUMENT", reason, message), exchangeOf(context).origin.requestId, 400);
}

/** Refuses an operation that asks for too much, before any of it runs. */
export function useGuards(limits: GraphqlLimits): Plugin {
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
    }
  };
  return {
    onParams({ params, context }) {
      if (hasDeepVariables(params)) {
        throw tooLarge(context, "VARIABLES_TOO_DEEP", `The variables are nested more than ${MAX_VARIABLE_DEPTH} deep.`);
      }
    },
    onParse({ parseFn, setParseFn, context }) {
      setParseFn((source, options) => {
        try {
          return parseFn(source, { ...options, maxTokens: limits.tokens });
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

export function hasDeepVariables({ variables }: GraphQLParams): boolean {
  return isDeeperThan(variables, MAX_VARIABLE_DEPTH);
}

function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels < 0 || Object.values(value).some((inner) => isDeeperThan(inner, levels - 1));
}
