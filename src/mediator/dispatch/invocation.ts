import type { CommandContext, OperationInfo } from "../declare/context.ts";
import type { Logger } from "../observe/log.ts";
import type { Tracer } from "../observe/tracing.ts";
import type { Cancellation } from "../time/cancellation.ts";
import { type Failed, FailureError, internalError, isFailed } from "../values/result.ts";
import { type Caller, isGranted, type Origin } from "./caller.ts";
import type { Endpoint } from "./endpoint.ts";
import type { Work } from "./work.ts";

/** What stays the same while one call passes the pipeline. A feature adds what it has to note. */
export interface Dispatch {
  readonly log: Logger;
  readonly tracer: Tracer | undefined;
  readonly endpoint: Endpoint;
  /** As it came, before adapters and validation. */
  readonly request: unknown;
  origin: Origin;
  /** Whether no operation of this process made the call. */
  readonly fromClient: boolean;
  /** The calling operation, if it is of the same module. Its transaction and its dependencies are shared. */
  readonly outer: Invocation | undefined;
  /** Set once the commit has begun, after which a cancellation is too late. */
  committing: boolean;
  /** What was thrown, for the operation's log line. */
  error: unknown;
  ended: boolean;
  onEnd?(): void;
}

/** What a step can change for those after it. A feature adds what it has to pass on. */
export interface Frame {
  readonly cancellation: Cancellation;
  /** The unit of work that statements join. */
  readonly work: Work<Invocation> | undefined;
  /** Whether `work` is this operation's own, so that it may write. */
  readonly writable: boolean;
  /** Hears what was thrown, for a caller that has to store it. */
  readonly onError?: (error: unknown) => void;
}

/** The object behind every context. Its functions are getters, so that handlers can destructure them. */
export class Invocation {
  constructor(readonly dispatch: Dispatch, readonly frame: Frame) {}

  /** This object as handlers see it. Its other members, such as `call` and `db`, are on its application's subclass. */
  get context(): CommandContext {
    return this as unknown as CommandContext;
  }

  derive(changes: Partial<Frame>): Invocation {
    return new (this.constructor as typeof Invocation)(this.dispatch, { ...this.frame, ...changes });
  }

  get cancellation(): Cancellation {
    return this.frame.cancellation;
  }

  /** The unit of work of a running command. `action` completes the sentence "... tried to". */
  requireWork(action: string): Work<Invocation> {
    const { work, writable } = this.frame;
    if (!work || !writable) {
      const { module, name } = this.operation;
      throw new Error(`${module}.${name} tried to ${action} outside a command's handler. Only commands may write.`);
    }
    this.cancellation.throwIfCancelled();
    work.throwIfClosed();
    return work;
  }

  /** What the caller is told of something thrown. The rest goes to the log. */
  failureOf(thrown: unknown): Failed {
    const { dispatch } = this;
    // Node's APIs wrap the reason of an aborted signal.
    const wrapped = thrown instanceof Error && thrown.name === "AbortError" && thrown.cause instanceof FailureError;
    const error = wrapped ? thrown.cause : isFailed(thrown) ? thrownFailure(thrown) : thrown;
    const expected = error instanceof FailureError;
    if (!expected || error.cause !== undefined) {
      this.frame.onError?.(error);
      if (dispatch.ended || dispatch.error !== undefined) this.log.error("An operation threw", { error });
      else dispatch.error = error ?? String(error);
    }
    return expected ? error.failed : internalError(this.requestId);
  }

  /** Turns a failure that had to be thrown, such as the database's, back into a result. Throws anything else again. */
  expectedFailure(error: unknown): Failed {
    if (error instanceof FailureError) return this.failureOf(error);
    throw error;
  }

  get operation(): OperationInfo {
    return this.dispatch.endpoint.info;
  }

  get requestId(): string {
    return this.dispatch.origin.requestId;
  }

  get tenant(): string {
    return this.dispatch.origin.tenant;
  }

  get caller(): Caller | undefined {
    return this.dispatch.origin.caller;
  }

  get address(): string | undefined {
    return this.dispatch.origin.address;
  }

  get signal(): AbortSignal {
    return this.cancellation.signalFor(this);
  }

  get deadline(): Date | undefined {
    const left = (this.frame.interruption ?? this.cancellation).deadline - performance.now();
    return left < Infinity ? new Date(Date.now() + left) : undefined;
  }

  get log(): Logger {
    const { module, name } = this.operation;
    return this.dispatch.log.with({ operation: `${module}.${name}`, requestId: this.requestId });
  }

  get can(): (permission: string) => boolean {
    return (permission) => isGranted(permission, this.caller, this.dispatch.endpoint.module.grants);
  }
}

function thrownFailure({ failure: { code, reason } }: Failed): TypeError {
  return new TypeError(`The failure ${code} ${reason} was thrown. Write "return fail(...)", not "throw fail(...)".`);
}
