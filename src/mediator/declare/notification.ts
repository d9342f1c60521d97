import type { Awaitable, Result } from "../values/result.ts";
import type { CommandContext } from "./context.ts";
import { refuseOther, refuseUnknown } from "./options.ts";

/**
 * - `sequence`: one handler after another, in the command's transaction. The first failure stops the rest.
 * - `parallel`: all at once, in the command's transaction. Waits for all, and reports every failure.
 * - `detached`: at once and in the background, each in a transaction of its own. Failures are logged.
 * - `afterCommit`: like `detached`, but only once the command has committed.
 */
export type Delivery = "sequence" | "parallel" | "detached" | "afterCommit";

const DELIVERIES: readonly Delivery[] = ["sequence", "parallel", "detached", "afterCommit"];

/** A message between the parts of one module. It is not stored: events are what survives a crash. */
export interface Notification<T> {
  readonly name: string;
  readonly delivery: Delivery;
  /** Never set: it carries the payload's type. */
  readonly payload?: T;
}

declare module "./context.ts" {
  interface CommandContext {
    /** Runs this module's handlers of a notification. If one of them fails, so does the command. */
    readonly publish: <T>(notification: Notification<T>, payload: NoInfer<T>) => Promise<Result>;
  }
}

export function notification<T>(name: string, options: { delivery?: Delivery } = {}): Notification<T> {
  refuseUnknown(`The notification "${name}"`, options, { delivery: true });
  refuseOther(`The notification "${name}"`, "delivery", options.delivery, DELIVERIES);
  return { name, delivery: options.delivery ?? "sequence" };
}

export interface Listener {
  readonly kind: "listener";
  readonly notification: Notification<unknown>;
  handle(payload: unknown, context: CommandContext): Awaitable<Result<unknown> | void>;
}

/** Handles a notification. List it in the module's `handlers`. */
export function on<T>(
  notification: Notification<T>,
  handle: (payload: T, context: CommandContext) => Awaitable<Result<unknown> | void>,
): Listener {
  return { kind: "listener", notification, handle };
}

/** Runs around each `publish`. It publishes by calling `next`. */
export type PublishHook = (
  published: { readonly name: string; readonly delivery: Delivery; readonly payload: unknown },
  context: CommandContext,
  next: () => Promise<Result>,
) => Awaitable<Result>;
