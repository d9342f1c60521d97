import type { Failed } from "../../values/result.ts";
import { isOfTheHop } from "./hop.ts";
import type { Reply } from "./reply.ts";

export type HeaderEntries = Iterable<readonly [name: string, value: string]>;

/** What travels beside a call's messages: the headers that came with it, and the way back for those that it sets. */
export interface Wire {
  /** With their names in lower case, and without those that only concern the connection. */
  entries(): HeaderEntries;
  /** Absent where code made the call. */
  keep?(reply: Reply): void;
  /** Whether it came from a page whose origin is not listed by name. */
  readonly foreign?: boolean;
  /** Whether an authenticator of this process has named the caller. */
  readonly authenticated?: boolean;
  /** Why the call is anonymous although it brought a credential. */
  readonly refused?: Failed;
}

/** The wire of a call that code makes. */
export function wireOf(headers: Readonly<Record<string, string>> | HeaderEntries): Wire {
  // Either form is a `HeadersInit`, but for being read-only.
  const entries = [...new Headers(headers as HeadersInit)].filter(([name]) => !isOfTheHop(name));
  return { entries: () => entries };
}
