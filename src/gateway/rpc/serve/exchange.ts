import { type ContextKey, createContextKey } from "@connectrpc/connect";
import type { Failed, Result } from "../../../mediator/values/result.ts";
import type { Arrival } from "../../identity/client-wire.ts";

/** What the endpoint knows of one call, for the library's callbacks. */
export interface Exchange {
  readonly arrival: Arrival;
  readonly signal: AbortSignal;
  readonly settled: Result<unknown> | undefined;
  /** Why the headers or the URL keep the operation from starting. */
  readonly refused: Failed | undefined;
  /** Whether a stream of requests broke in a way for which its protocol prescribes `INTERNAL`. */
  unreadable?: boolean;
  readonly isJson: boolean;
  json?: Uint8Array;
  /** `"failed"` means that the answer is a failure of Tenon's, and not of the library's. */
  state: "decoding" | "running" | "failed";
  /** Whether a stream has set response headers, which its client reads apart from the trailers. */
  streamHasHeaders?: boolean;
}

export const EXCHANGE: ContextKey<Exchange | undefined> = createContextKey<Exchange | undefined>(undefined);
