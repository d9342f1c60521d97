import {
  type DocumentNode,
  GraphQLError,
  type parse,
  type ParseOptions,
  type Source,
  type Token,
  TokenKind,
  type ValidationOptions,
} from "graphql";
import { isAsyncIterable, type Plugin } from "graphql-yoga";
import { fail } from "../../../mediator/values/result.ts";
import { exchangeOf } from "../execute/context.ts";
import { toGraphqlError } from "../execute/errors.ts";
import type { BatchBudget } from "./batch-budget.ts";
import { stepsToValidate } from "./validation-work.ts";

/** A name is repeated in each item of a list and in each error. */
export const MAX_NAME_LENGTH = 1024;

/** Validation may take this many steps for each token that a query may have. */
export const STEPS_PER_TOKEN = 25;
/** GraphQL finds the line of each node in each error by reading the query from its start. */
const MAX_LOCATED_LINES = 1000;
const MAX_LOCATED_CHARACTERS = 64_000;
/** Each error of validation may print the whole query, so a large query gets fewer than GraphQL's hundred. */
const MAX_PRINTED_CHARACTERS = 1_000_000;
const MAX_ERRORS = 100;

export interface TextLimits {
  readonly tokens: number;
  readonly values: number;
  readonly nesting: number;
}

export function tooLarge(context: unknown, reason: string, message: string): GraphQLError {
  return toGraphqlError(fail("INVALID_ARGUMENT", reason, message), exchangeOf(context).origin.requestId, 400);
}

export function nameTooLong(context: unknown): GraphQLError {
  return tooLarge(context, "NAME_TOO_LONG", `A name in the query has more than ${MAX_NAME_LENGTH} characters.`);
}

/** Refuses a query whose text is too much to validate, and bounds what validation reports of the others. */
export function useTextGuards(limits: TextLimits): Plugin {
  const sizes = new WeakMap<DocumentNode, TextSize & { readonly steps: number }>();

  const read = (
    parseFn: typeof parse,
    source: string | Source,
    options: ParseOptions,
    context: unknown,
  ): DocumentNode => {
    const document = parseFn(source, { ...options, maxTokens: limits.tokens, maxComments: limits.values });
    const size = sizeOf(document);
    const { characters, lines, longestName, nesting, linesInStrings } = size;
    if (longestName > MAX_NAME_LENGTH) throw nameTooLong(context);
    if (nesting > limits.nesting + 1) {
      throw tooLarge(context, "REQUEST_TOO_DEEP", `A value in the query is nested more than ${limits.nesting} deep.`);
    }
    if (linesInStrings > limits.values) {
      const message = `The query's block strings have more than ${limits.values} lines. Send such text in a variable.`;
      throw tooLarge(context, "QUERY_TOO_LONG", message);
    }
    const steps = stepsToValidate(document, limits.tokens * STEPS_PER_TOKEN);
    if (steps > limits.tokens * STEPS_PER_TOKEN) {
      throw tooLarge(context, "QUERY_TOO_COSTLY", "The query repeats fields or fragments too often to be checked.");
    }
    const located = characters <= MAX_LOCATED_CHARACTERS && lines <= MAX_LOCATED_LINES;
    const result = located ? document : parseFn(source, { ...options, noLocation: true });
    sizes.set(result, { ...size, steps });
    return result;
  };

  return {
    onParse({ parseFn, setParseFn, context }) {
      stopIfRefused(context);
      setParseFn((source, options) => {
        try {
          return read(parseFn, source, options, context);
        } catch (error) {
          if (error instanceof RangeError) {
            throw tooLarge(context, "QUERY_TOO_DEEP", "The query is nested too deeply to be read.");
          }
          const excess = error instanceof GraphQLError &&
            /^Syntax Error: Document contains more tha[nt] (\d+ \w+)/.exec(error.message);
          throw excess ? tooLarge(context, "QUERY_TOO_LONG", `The query has more than ${excess[1]}.`) : error;
        }
      });
    },
    onValidate({ params, validateFn, setValidationFn, context }) {
      const budget = budgetOf(context);
      budget?.spend(sizes.get(params.documentAST) ?? {});
      stopIfRefused(context);
      setValidationFn((schema, document, rules, options) => {
        const size = sizes.get(document);
        return validateFn(schema, document, rules, { ...size && reportsFor(size, budget?.operations), ...options });
      });
    },
    // Yoga keeps the refusal of a text and throws it again, which no hook of parsing sees.
    onExecutionResult({ result, context }) {
      const budget = budgetOf(context);
      if (!budget || !result || isAsyncIterable(result) || "data" in result) return;
      const { message, extensions } = result.errors?.[0] ?? {};
      const reason = extensions?.reason;
      if (reason !== "QUERY_TOO_LONG" && reason !== "QUERY_TOO_COSTLY") return;
      budget.refusal ??= fail("INVALID_ARGUMENT", reason, `${message} No operation of the batch has run.`);
    },
  };
}

/** A plugin may parse and validate for itself, with a context of its own. */
function budgetOf(context: unknown): BatchBudget | undefined {
  return exchangeOf(context)?.budget;
}

/** Spares the work on the rest of a batch that is over its budget. */
function stopIfRefused(context: unknown): void {
  const refusal = budgetOf(context)?.refusal;
  if (refusal) throw toGraphqlError(refusal, exchangeOf(context).origin.requestId);
}

/** How much validation may report of a query, which is one of `operations` in its request. */
function reportsFor(size: TextSize, operations = 1): ValidationOptions {
  const { characters, nesting, tokens, comments, linesInStrings } = size;
  // A printed value has each part on a line of its own, indented by two spaces for each level.
  const printed = characters + 2 * nesting * (tokens + comments + linesInStrings);
  return {
    maxErrors: Math.min(MAX_ERRORS, Math.ceil(MAX_PRINTED_CHARACTERS / operations / printed)),
    hideSuggestions: characters * operations > MAX_LOCATED_CHARACTERS,
  };
}

interface TextSize {
  characters: number;
  lines: number;
  tokens: number;
  comments: number;
  longestName: number;
  /** Of the lists, objects and list types between parentheses. */
  nesting: number;
  linesInStrings: number;
}

function sizeOf({ loc }: DocumentNode): TextSize {
  const [characters, lines] = [loc?.end ?? 0, loc?.endToken.line ?? 0];
  const size = { characters, lines, tokens: 0, comments: 0, longestName: 0, nesting: 0, linesInStrings: 0 };
  let [parentheses, depth] = [0, 0];
  for (let token: Token | null | undefined = loc?.startToken; token; token = token.next) {
    const { kind, value } = token;
    if (kind === TokenKind.COMMENT) size.comments++;
    else if (kind !== TokenKind.SOF && kind !== TokenKind.EOF) size.tokens++;
    if (kind === TokenKind.NAME) size.longestName = Math.max(size.longestName, value.length);
    else if (kind === TokenKind.BLOCK_STRING) {
      for (let at = value.indexOf("\n"); at >= 0; at = value.indexOf("\n", at + 1)) size.linesInStrings++;
    } else if (kind === TokenKind.PAREN_L) parentheses++;
    else if (kind === TokenKind.PAREN_R) parentheses--;
    else if (parentheses === 0) continue;
    else if (kind === TokenKind.BRACE_L || kind === TokenKind.BRACKET_L) size.nesting = Math.max(size.nesting, ++depth);
    else if (kind === TokenKind.BRACE_R || kind === TokenKind.BRACKET_R) depth--;
  }
  return size;
}
