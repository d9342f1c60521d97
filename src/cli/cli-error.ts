/** A mistake that the user can mend. It is printed without a stack trace. */
export class CliError extends Error {
  override readonly name = "CliError";

  /** `exitCode` is 2 for a command line that makes no sense, and 1 for a command that failed. */
  constructor(message: string, readonly exitCode: 1 | 2 = 1) {
    super(message);
  }
}
