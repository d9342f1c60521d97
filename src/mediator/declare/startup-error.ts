/** Everything that stops a start, each problem with its fix. It is printed without a stack trace. */
export class StartupError extends Error {
  override readonly name = "StartupError";

  constructor(readonly problems: readonly string[], options?: ErrorOptions) {
    super(
      problems.length === 1
        ? problems[0]
        : `${problems.length} problems stop the start:\n${problems.map((problem) => `  - ${problem}`).join("\n")}`,
      options,
    );
  }
}
