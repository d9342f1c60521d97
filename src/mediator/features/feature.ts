import type { Operation } from "../declare/operation.ts";
import type { Endpoint } from "../dispatch/endpoint.ts";
import type { Invocation } from "../dispatch/invocation.ts";
import type { KeyValueStore } from "../dispatch/key-value.ts";
import type { Logger } from "../observe/log.ts";
import type { Tracer } from "../observe/tracing.ts";
import { type Duration, parseDuration } from "../time/duration.ts";
import type { Result } from "../values/result.ts";

/** The rest of a pipeline. */
export type Step = (request: unknown, invocation: Invocation) => Promise<Result<unknown>>;

/** Wraps the rest of an endpoint's pipeline, once, at start-up. Returning `next` itself costs the endpoint nothing. */
export type Attach = (endpoint: Endpoint, next: Step) => Step;

/** What an application lends to its features. */
export interface Services {
  readonly log: Logger;
  readonly tracer?: Tracer;
  readonly store: KeyValueStore;
  readonly timeoutMs: number;
  readonly logPayloads: boolean;
}

/** Members of every handler's context, by name. */
export type ContextMembers = Readonly<Record<string, (invocation: Invocation, services: Services) => unknown>>;

export interface Option {
  /** Default: every kind of operation. */
  readonly kinds?: readonly Operation["kind"][];
  /** The names that it may hold, where it is an object or a list of objects. */
  readonly fields?: Readonly<Record<string, true>>;
  /** Refuses it on a method that takes a stream of requests. */
  readonly needsOneRequest?: boolean;
}

/** One step of the pipeline, with all that belongs to it. Its file also adds its options' types to `Declarations`. */
export interface Feature {
  /** As the console and traces show it. */
  readonly name: string;
  /** What an operation may declare, by name. */
  readonly options?: Readonly<Record<string, Option>>;
  /** What is wrong with an operation or a route, at start-up. Each problem follows its name, and gives its fix. */
  check?(operation: Pick<Operation, "spec"> & Partial<Operation>): Iterable<string>;
  /** Whether it keeps values in `store` for this operation, which another instance may have to drop. */
  keepsValues?(operation: Operation): boolean;
  readonly context?: ContextMembers;
  /** Called once for each application. */
  create(services: Services): Attach;
}

export function* checkDurations(...durations: (Duration | undefined)[]): Iterable<string> {
  for (const duration of durations) {
    if (duration !== undefined && parseDuration(duration) === undefined) {
      yield `has the duration ${JSON.stringify(duration)}. Write one above zero, like "250ms" or "30s".`;
    }
  }
}
