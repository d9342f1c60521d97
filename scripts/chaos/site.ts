import type { Ports } from "./ports.ts";

/** Where a campaign's servers live. */
export interface Site {
  /** A temporary folder, for data and logs. */
  readonly folder: string;
  readonly ports: Ports;
  /** Ends them all. */
  readonly cleanup: AsyncDisposableStack;
}
