import {
  type DocumentNode,
  type ExecutionArgs,
  type ExecutionResult,
  getOperationAST,
  type GraphQLError,
  visit,
} from "graphql";
import type { Plugin } from "graphql-yoga";
import { FailureError } from "../../../mediator/values/result.ts";
import { httpStatusOf } from "../../intake/http-status.ts";
import { exchangeOf } from "../execute/context.ts";
import { toGraphqlError } from "../execute/errors.ts";
import { firstVariableError } from "../guards/guards.ts";
import { recipientsOf } from "./recipients.ts";
import { notAllowed } from "./refusals.ts";
import type { Upload } from "./upload.ts";

declare module "../execute/context.ts" {
  interface Exchange {
    /** Set for a multipart request. */
    upload?: Upload;
  }
}

/** Puts the stand-ins of files into the variables. It must come before the guards, which measure those. */
export function useFileVariables(): Plugin {
  return {
    onParams({ params, setParams, context }) {
      const { upload } = exchangeOf(context);
      if (upload) setParams({ ...params, variables: upload.variables });
    },
    onValidate({ params: { schema, documentAST }, context }) {
      // Other servers have this scalar, so it is in most examples.
      if (!exchangeOf(context).upload || schema.getType("Upload") || !namesType(documentAST, "Upload")) return;
      throw toError(notAllowed("There is no type Upload. Declare a file's variable as Bytes."), context);
    },
  };
}

/**
 * Reads the files of an operation that is valid and admitted, and that allows them. It must come after the guards, and
 * before the application's plugins.
 */
export function useFiles(): Plugin {
  const receive = async (upload: Upload, args: ExecutionArgs): Promise<GraphQLError[] | undefined> => {
    const { schema, document, operationName } = args;
    try {
      // Yoga has found the operation before it executes.
      const operation = getOperationAST(document, operationName)!;
      const recipients = recipientsOf({ schema, document, operation }, upload.places);
      return firstVariableError(args) ?? void await upload.receive(recipients);
    } catch (error) {
      if (error instanceof FailureError) return [toError(error, args.contextValue)];
      throw error;
    }
  };
  const before = ({ args, setResultAndStopExecution }: {
    args: ExecutionArgs;
    setResultAndStopExecution(result: ExecutionResult): void;
  }): Promise<void> | undefined => {
    const { upload } = exchangeOf(args.contextValue);
    return upload && receive(upload, args).then((errors) => errors && setResultAndStopExecution({ errors }));
  };
  return { onExecute: before, onSubscribe: before };
}

function namesType(document: DocumentNode, type: string): boolean {
  let found = false;
  visit(document, { NamedType: ({ name }) => void (found ||= name.value === type) });
  return found;
}

function toError({ failed }: FailureError, context: unknown): GraphQLError {
  const error = toGraphqlError(failed, exchangeOf(context).origin.requestId, httpStatusOf(failed));
  const { retryAfterMs } = failed.failure;
  if (retryAfterMs) error.extensions.http!.headers = { "retry-after": String(Math.ceil(retryAfterMs / 1000)) };
  return error;
}
