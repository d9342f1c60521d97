import type { Failed } from "../../values/result.ts";
import { isOfTheHop, printable } from "./hop.ts";
import type { Reply } from "./reply.ts";

export type HeaderEntries = Iterable<readonly [name: string, value: string]>;

/** What travels beside a call's messages: the headers that came with it, and the way back for those that it sets. */
export interface Wire {
  /** With their names in lower case, and without those that only concern the connection. */
  entries(): HeaderEntries;
  /** The names of those that another process had no room for. `*` stands for any that `entries` lacks. */
  readonly omitted?: readonly string[];
  /** Absent where code made the call. */
  keep?(reply: Reply, ofStream: boolean): void;
  /** Whether it came from a page whose origin is not listed by name. */
  readonly foreign?: boolean;
  /** Whether an authenticator of this process has named the caller. */
  readonly authenticated?: boolean;
  /** Why the call is anonymous: its credential is bad, or it has none of those that the authenticators read. */
  readonly refused?: Failed;
}

const NOT_A_VALUE = /[^\t -~\x80-\xff]/;

/** The wire of a call that code makes. A value that no header can hold is percent-encoded, so it may be any text. */
export function wireOf(headers: Readonly<Record<string, string>> | HeaderEntries): Wire {
  const given = Symbol.iterator in headers ? [...headers as HeaderEntries] : Object.entries(headers);
  const held = (value: string): string => NOT_A_VALUE.test(value) ? printable(value) : value;
  const all = new Headers(given.map(([name, value]): [string, string] => [name, held(value)]));
  const entries = [...all].filter(([name]) => !isOfTheHop(name));
  return { entries: () => entries };
}
