import { fail, type Failed, FailureError } from "../mediator/result.ts";

const CONFLICT = fail("ABORTED", "TRANSACTION_CONFLICT", "The command collided with another one. Try it again.");
const BAD_TEXT = fail("INVALID_ARGUMENT", "TEXT_NOT_STORABLE", "Text must not contain the NUL character");
const UNAVAILABLE = fail("UNAVAILABLE", "DATABASE_UNAVAILABLE", "The database cannot be reached. Try again later.");

/** SQLSTATE codes that say something about the request, not about the code. */
const EXPECTED: Readonly<Record<string, Failed>> = {
  "23505": fail("ALREADY_EXISTS", "DUPLICATE", "Something with the same unique value exists already"),
  "22003": fail("INVALID_ARGUMENT", "NUMBER_OUT_OF_RANGE", "A number is too large to be stored"),
  "22021": BAD_TEXT,
  "22P05": BAD_TEXT,
  "40001": CONFLICT,
  "40P01": CONFLICT,
  "55P03": CONFLICT,
  "57014": fail("DEADLINE_EXCEEDED", "STATEMENT_TIMEOUT", "The database did not answer in time"),
};

export function errorCode(error: unknown): string {
  return error instanceof Error && "code" in error ? String(error.code) : "";
}

export function isConnectionError(error: unknown): boolean {
  return /^(08|25P0[34]|57P0|53300|CONNECT|ERR_(SOCKET|STREAM|TLS|SSL)|E(?!RR_)[A-Z_]{4,}$)/.test(errorCode(error));
}

/** A driver's error as handlers and logs see it: with its SQL, and without its parameters. */
export function translateError(error: unknown, sql: string, params: readonly unknown[] = []): unknown {
  if (error instanceof FailureError) return error;
  const code = errorCode(error);
  if (isConnectionError(error)) return new FailureError(UNAVAILABLE, { cause: error });
  if (Object.hasOwn(EXPECTED, code)) return new FailureError(EXPECTED[code]);
  const cause = code === "25006"
    ? "Only a command's handler may write"
    : withoutValues(error instanceof Error ? error.message : String(error), code, params);
  return Object.assign(new Error(`${cause}, in: ${sql.slice(0, 1000)}`), { name: "SqlError", code });
}

/** PostgreSQL quotes a value that it cannot read, or in a data exception a part of one. So does the runtime. */
function withoutValues(message: string, code: string, params: readonly unknown[]): string {
  if (code.startsWith("22")) return message.replace(/".*"/s, '"..."');
  if (code.startsWith("ERR_")) return message.replace(/\.? Received .*/s, "");
  return params.filter((param) => typeof param === "string")
    .reduce((text, param) => text.replaceAll(`"${param}"`, '"..."'), message);
}
