/**
 * - `declined`: the server did not start the call, and says so.
 * - `unconnected`: there was no connection to send it on.
 * - `mismatched`: the server speaks another protocol than its address says.
 * - `interrupted`: the server ended the call, which may have run.
 * - `excessive`: the same, for exceeding a limit, so that trying again is of no use.
 * - `broken`: the connection ended without a word.
 */
export type SetbackKind = "declined" | "unconnected" | "mismatched" | "interrupted" | "excessive" | "broken";

/** Why a call has no answer, as far as its connection knows. */
export class Setback extends Error {
  readonly kind: SetbackKind;
  /** What the server did, to follow its name. Clients see it, so it holds no address. */
  readonly deed: string;

  constructor(kind: SetbackKind, deed: string, cause?: Error) {
    super(`The server ${deed}${cause ? `: ${cause.message}` : ""}`, { cause });
    this.kind = kind;
    this.deed = deed;
  }
}

export function unconnected(cause?: Error): Setback {
  return new Setback("unconnected", "could not be connected to", cause);
}
