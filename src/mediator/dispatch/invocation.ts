import type { DescMethod } from "@bufbuild/protobuf";
import type { Caller, Origin } from "./caller.ts";
import type { Cancellation } from "../time/cancellation.ts";
import type { CallOptions, CommandContext, OperationInfo } from "../declare/context.ts";
import { type Dependency, Instances } from "../declare/dependency.ts";
import type { Endpoint } from "./endpoint.ts";
import type { Logger } from "../observe/log.ts";
import type { Mediator } from "./mediator.ts";
import type { Notification } from "../declare/notification.ts";
import type { Page } from "../features/paging/cursors.ts";
import { type Failed, FailureError, internalError, isFailed, type Result } from "../values/result.ts";
import type { Attributes } from "../observe/tracing.ts";
import type { Work } from "./work.ts";

/** What stays the same while one call passes the pipeline. */
export interface Dispatch {
  readonly mediator: Mediator;
  readonly endpoint: Endpoint;
  /** As it came, before adapters and validation. */
  readonly request: unknown;
  /** Set when the answer is in the caller's version already, as one that another release has stored can be. */
  adapted: boolean;
  origin: Origin;
  /** Whether no operation of this process made the call. */
  readonly fromClient: boolean;
  /** The calling operation, if it is of the same module. Its transaction and its dependencies are shared. */
  readonly outer: Invocation | undefined;
  /** Set once the commit has begun, after which a cancellation is too late. */
  committing: boolean;
  /** What was thrown, for the operation's log line. */
  error: unknown;
  /** The behavior that failed the call. Noted only while tracing. */
  refusedBy: string | undefined;
  ended: boolean;
  instances: Instances | undefined;
}

/** What a behavior can change for those after it. */
export interface Frame {
  readonly cancellation: Cancellation;
  /** The unit of work that statements join. */
  readonly work: Work | undefined;
  /** Whether `work` is this operation's own, so that it may write. */
  readonly writable: boolean;
  readonly resource?: unknown;
  readonly page?: Page<unknown>;
  readonly step?: unknown;
  /** For the span of the call. */
  readonly attributes?: Attributes;
  /** Hears what was thrown, for a caller that has to store it. */
  readonly onError?: (error: unknown) => void;
  /** For a command with `onCancel`: what interrupts the handler, while `cancellation` allows time to finish. */
  readonly interruption?: Cancellation;
  /** Collects what the handler is doing, which can outlast a cancelled call. */
  readonly running?: Promise<unknown>[];
  /** Runs in the transaction, after the handler has succeeded. */
  readonly beforeCommit?: (response: unknown, invocation: Invocation) => Promise<void>;
}

/** The object behind every context. Its functions are getters, so that handlers can destructure them. */
export class Invocation {
  constructor(readonly dispatch: Dispatch, readonly frame: Frame) {}

  /** This object as handlers see it. The members that other layers add are on its application's subclass. */
  get context(): CommandContext {
    return this as unknown as CommandContext;
  }

  derive(changes: Partial<Frame>): Invocation {
    return new this.dispatch.mediator.Invocation(this.dispatch, { ...this.frame, ...changes });
  }

  get cancellation(): Cancellation {
    return this.frame.cancellation;
  }

  /** The unit of work of a running command. `action` completes the sentence "... tried to". */
  requireWork(action: string): Work {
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

  get resource(): unknown {
    return this.frame.resource;
  }

  get page(): unknown {
    return this.frame.page;
  }

  get step(): unknown {
    return this.frame.step;
  }

  get log(): Logger {
    const { module, name } = this.operation;
    return this.dispatch.mediator.log.with({ operation: `${module}.${name}`, requestId: this.requestId });
  }

  get call(): (method: DescMethod, request: unknown, options?: CallOptions) => unknown {
    return (method, request, options) => this.dispatch.mediator.call(method, request, { ...options, from: this });
  }

  get can(): (permission: string) => boolean {
    return (permission) => {
      const { caller } = this;
      const { grants = {} } = this.dispatch.endpoint.module;
      return caller !== undefined && (caller.permissions?.includes(permission) ||
        caller.roles.some((role) => Object.hasOwn(grants, role) && grants[role].includes(permission)));
    };
  }

  get use(): <T>(dependency: Dependency<T>) => T {
    return (dependency) => {
      const { mediator, outer, ended } = this.dispatch;
      if (dependency.scope !== "request" || mediator.provides(dependency)) return mediator.use(dependency);
      if (ended) throw new Error(`The dependency "${dependency.name}" was used after its request ended.`);
      if (outer) return outer.use(dependency);
      return (this.dispatch.instances ??= new Instances()).get(dependency, () => dependency.create(this.context));
    };
  }

  get publish(): (notification: Notification<unknown>, payload: unknown) => Promise<Result> {
    return (notification, payload) => this.dispatch.mediator.publish(this, notification, payload);
  }

  get invalidate(): (...tags: string[]) => void {
    return (...tags) => {
      const work = this.requireWork("invalidate the cache");
      work.afterCommit(() => this.dispatch.mediator.cache.invalidate(this, tags), { evenIfUnsure: true });
    };
  }
}

function thrownFailure({ failure: { code, reason } }: Failed): TypeError {
  return new TypeError(`The failure ${code} ${reason} was thrown. Write "return fail(...)", not "throw fail(...)".`);
}
