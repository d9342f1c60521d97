import { errorCode } from "../drivers/errors.ts";

/** PostgreSQL has one code for every unknown object, also for a constraint or a role. */
const FROM_EXTENSION = /^(type|data type|operator class|access method|text search) /;

/** What to do about a migration that has failed on a type, function or operator that an extension may bring. */
export function extensionHint(error: unknown): string | undefined {
  const code = errorCode(error);
  if (code !== "42883" && !(code === "42704" && FROM_EXTENSION.test((error as Error).message))) return undefined;
  return 'If it comes from an extension, put "CREATE EXTENSION IF NOT EXISTS name;" at the top of that migration. ' +
    "Otherwise mend its SQL.";
}
