import { destination, pino } from "pino";
import * as v from "valibot";
import type { Caller, Session } from "./session.ts";

const STATUS = { INVALID_ARGUMENT: 3, NOT_FOUND: 5, PERMISSION_DENIED: 7, UNAUTHENTICATED: 16 } as const;
const GRANTS = new Map([["customer", new Set(["catalog:read", "orders:place"])], [
  "admin",
  new Set(["orders:manage"]),
]]);

// Buffered and asynchronous, which pino's manual gives as its mode of least overhead.
export const log = pino({ base: null }, destination({ sync: false, minLength: 4096 }));

export class Refusal extends Error {
  /** The gRPC status. */
  readonly code: number;

  constructor(outcome: keyof typeof STATUS) {
    super(outcome);
    this.code = STATUS[outcome];
  }
}

export function can(caller: Caller, permission: string): boolean {
  return caller.roles.some((role) => GRANTS.get(role)?.has(permission));
}

interface Spec<Input, Output> {
  /** Without one, any signed-in caller gets in. */
  readonly permission?: string;
  readonly input: v.GenericSchema<unknown, Input>;
  handle(input: Input, caller: Caller, requestId: string): Output;
}

/** Wraps a handler in a permission check, validation and a log line. A handler that needs no promise gets none. */
export function operation<Input, Output>(
  name: string,
  { permission, input, handle }: Spec<Input, Output>,
): (request: unknown, session: Session) => Output {
  return (request, { caller, requestId }) => {
    const started = performance.now();
    const end = (error?: unknown): void => {
      const outcome = error === undefined ? "OK" : error instanceof Refusal ? error.message : "INTERNAL";
      const durationMs = Math.round((performance.now() - started) * 100) / 100;
      log.info({ version: 1, outcome, durationMs, caller: caller?.id, requestId }, name);
    };
    try {
      if (!caller) throw new Refusal("UNAUTHENTICATED");
      if (permission && !can(caller, permission)) throw new Refusal("PERMISSION_DENIED");
      const parsed = v.safeParse(input, request);
      if (!parsed.success) throw new Refusal("INVALID_ARGUMENT");
      const output = handle(parsed.output, caller, requestId);
      if (output instanceof Promise) output.then(() => end(), end);
      else end();
      return output;
    } catch (error) {
      end(error);
      throw error;
    }
  };
}
