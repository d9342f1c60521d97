import { fail, type Failed, FailureError } from "../../mediator/values/result.ts";

const CONFLICT = fail("ABORTED", "TRANSACTION_CONFLICT", "The command collided with another one. Try it again.");
const DUPLICATE = fail("ALREADY_EXISTS", "DUPLICATE", "Something with the same unique value exists already");
const BAD_TEXT = fail("INVALID_ARGUMENT", "TEXT_NOT_STORABLE", "Text must not contain the NUL character");
const TOO_LONG = fail(
  "DEADLINE_EXCEEDED",
  "TRANSACTION_TIMEOUT",
  "The database ended a transaction that took too long",
);
const UNAVAILABLE = fail("UNAVAILABLE", "DATABASE_UNAVAILABLE", "The database cannot be reached. Try again later.");

/** SQLSTATE codes that say something about the request, not about the code. */
const EXPECTED: Readonly<Record<string, Failed>> = {
  "22003": fail("INVALID_ARGUMENT", "NUMBER_OUT_OF_RANGE", "A number is too large to be stored"),
  "22021": BAD_TEXT,
  "22P05": BAD_TEXT,
  "25P03": TOO_LONG,
  "25P04": TOO_LONG,
  "40001": CONFLICT,
  "40P01": CONFLICT,
  "55P03": CONFLICT,
  "57014": fail("DEADLINE_EXCEEDED", "STATEMENT_TIMEOUT", "The database did not answer in time"),
};

/** A row that a unique index has refused. */
export class DuplicateError extends FailureError {
  constructor(readonly schema: string, readonly index: string) {
    super(DUPLICATE);
  }
}

export function errorCode(error: unknown): string {
  if (!(error instanceof Error && "code" in error)) return "";
  // The driver calls a connection closed, and has the server's reason, such as a time limit, as the cause.
  const cause = error.code === "CONNECTION_CLOSED" ? errorCode(error.cause) : "";
  return /^25P0[34]$/.test(cause) ? cause : String(error.code);
}

/** Not 25P03, which comes only between statements. */
export function isConnectionError(error: unknown): boolean {
  // PgBouncer has no other code, and ends the connection. From PostgreSQL, it is a wrong number of parameters.
  if (errorCode(error) === "08P01") return (error as { severity?: string }).severity === "FATAL";
  return /^(080|25P04|28|57P0|53300|CONNECT|ERR_(SOCKET|STREAM|TLS|SSL)|E(?!RR_)[A-Z_]{4,}$)/.test(errorCode(error));
}

/** A driver's error as handlers and logs see it: with its SQL, and without its parameters. */
export function translateError(error: unknown, sql: string, params: readonly unknown[] = []): unknown {
  if (error instanceof FailureError) return error;
  const code = errorCode(error);
  if (code === "23505") {
    // Each driver has its own names.
    const { schema, schema_name, constraint, constraint_name } = error as Record<string, string | undefined>;
    return new DuplicateError(schema ?? schema_name ?? "", constraint ?? constraint_name ?? "");
  }
  if (Object.hasOwn(EXPECTED, code)) return new FailureError(EXPECTED[code]);
  if (isConnectionError(error)) return new FailureError(UNAVAILABLE, { cause: error });
  // A migration has changed the columns of a prepared statement. The driver prepares it anew the next time.
  if ((error as { routine?: string } | undefined)?.routine === "RevalidateCachedQuery") {
    return new FailureError(CONFLICT);
  }
  const cause = code === "25006"
    ? "Only a command's handler may write, and only while the database is not read-only"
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
