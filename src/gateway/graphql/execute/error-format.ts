import { type ExecutionResult, GraphQLError, isValueNode } from "graphql";
import { isAsyncIterable, type Plugin } from "graphql-yoga";
import type { Logger } from "../../../mediator/observe/log.ts";
import { fail, internalError } from "../../../mediator/values/result.ts";
import { exchangeOf } from "./context.ts";
import { toGraphqlError } from "./errors.ts";
import { logUnwritable } from "./unwritable-log.ts";

/** GraphQL's own messages quote values of any length, and name every place of a conflict. */
const MAX_MESSAGE_LENGTH = 2000;
const MAX_LOCATIONS = 20;
const MAX_CHARACTERS_OF_ERRORS = 1_000_000;

function withDetails(error: GraphQLError, message: string, extensions: GraphQLError["extensions"]): GraphQLError {
  const { nodes, source, positions, path } = error;
  return new GraphQLError(message, {
    nodes: nodes?.slice(0, MAX_LOCATIONS),
    source,
    positions: positions?.slice(0, MAX_LOCATIONS),
    path,
    extensions,
  });
}

function isDeliberate(error: unknown): error is GraphQLError {
  return error instanceof GraphQLError && (!error.originalError || isDeliberate(error.originalError));
}

/** GraphQL finds a null variable in a required argument only when it reaches the field or the directive. */
function isAboutValue({ nodes }: GraphQLError): boolean {
  return nodes?.some(isValueNode) ?? false;
}

/** Yoga's `maskError`: what a resolver or a plugin throws by accident is logged, and reaches the client as `INTERNAL`. */
export function maskError(error: unknown, context: unknown, log: Logger): GraphQLError {
  if (isDeliberate(error)) {
    logUnwritable(error, context, log);
    return error;
  }
  const { requestId } = exchangeOf(context).origin;
  log.error("GraphQL failed", { requestId, error: error instanceof GraphQLError ? error.originalError : error });
  if (!(error instanceof GraphQLError)) return toGraphqlError(internalError(requestId), requestId, 500);
  const masked = toGraphqlError(internalError(requestId), requestId);
  return withDetails(error, masked.message, masked.extensions);
}

/** The characters that the errors of one answer may still take. */
export interface ErrorRoom {
  left: number;
}

export function roomForErrors(): ErrorRoom {
  return { left: MAX_CHARACTERS_OF_ERRORS };
}

/** An error without what Yoga notes in it for itself. */
export function showError(error: GraphQLError): GraphQLError {
  const { http: _status, unexpected: _flag, ...extensions } = error.extensions;
  return withDetails(error, error.message, extensions);
}

/** Gives GraphQL's own errors a code and the request id, as the mediator's have, and cuts what is too long. */
export function completeErrors<R extends ExecutionResult>(result: R, requestId: string, shared?: ErrorRoom): R {
  if (!result.errors) return result;
  const complete = (error: GraphQLError): GraphQLError => {
    if (error.extensions.requestId === requestId) return error;
    const code = error.path && !isAboutValue(error) ? "UNKNOWN" : "INVALID_ARGUMENT";
    // GraphQL quotes a whole input object when one field of it is wrong, and a password may be beside that field.
    const message = shortened(error.message.replace(/(,|(\?)) found: [{[].*$/is, (_all, _end, mark = ".") => mark));
    const { originalError: _cause, ...extensions } = error.extensions;
    // Yoga's own codes for a request that it cannot read.
    if (extensions.code === "BAD_REQUEST") {
      // Without Yoga's `spec` flag, which turns the status into 200 for a client that accepts only JSON.
      const { status = 400, headers } = extensions.http ?? {};
      Object.assign(extensions, { code, reason: "MALFORMED_REQUEST", http: { status, headers } });
    }
    // What it calls the wrong variables of a subscription.
    if (extensions.code === "BAD_USER_INPUT" && !error.path) extensions.code = code;
    if (extensions.code === "REQUEST_ENTITY_TOO_LARGE") {
      Object.assign(extensions, { code: "RESOURCE_EXHAUSTED", reason: "BODY_TOO_LARGE" });
    }
    return withDetails(error, message, { code, ...extensions, requestId });
  };
  const errors: GraphQLError[] = [];
  const room = shared ?? roomForErrors();
  for (const error of result.errors) {
    if (room.left < 0) {
      const message = `${result.errors.length - errors.length} more errors are left out.`;
      errors.push(toGraphqlError(fail("RESOURCE_EXHAUSTED", "TOO_MANY_ERRORS", message), requestId));
      break;
    }
    errors.push(complete(error));
    room.left -= JSON.stringify(errors.at(-1)).length;
  }
  return { ...result, errors };
}

/** The end of a message often says what is wrong with the value that it quotes. */
function shortened(message: string): string {
  const half = MAX_MESSAGE_LENGTH / 2;
  return message.length > MAX_MESSAGE_LENGTH
    ? `${message.slice(0, half)}…${message.slice(1 - half)}`.toWellFormed()
    : message;
}

export function useErrorFormat(): Plugin {
  return {
    onResultProcess({ result, setResult, serverContext }) {
      if (Array.isArray(result) || isAsyncIterable(result)) return;
      setResult(completeErrors(result, exchangeOf(serverContext).origin.requestId));
    },
  };
}
