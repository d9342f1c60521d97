import type { DescMessage, MessageShape } from "@bufbuild/protobuf";
import type { CommandContext } from "../../mediator/declare/context.ts";
import type { Module } from "../../mediator/declare/module.ts";
import { type OptionNames, refuseUnknown } from "../../mediator/declare/options.ts";
import type { Invocation } from "../../mediator/dispatch/invocation.ts";
import type { Duration } from "../../mediator/time/duration.ts";
import { buildMessage, type Init } from "../../mediator/values/messages.ts";
import type { Awaitable, Result } from "../../mediator/values/result.ts";
import type { Statement } from "../../storage/drivers/driver.ts";
import type { Outgoing } from "../outbox/outbox.ts";

/** What a consumer knows of an event beside its fields. */
export interface EventInfo {
  readonly id: string;
  readonly type: string;
  readonly key: string;
  readonly emittedAt: Date;
  /** From 1. */
  readonly attempt: number;
  /** Those of another system's CloudEvent, such as `source` and `subject`, as text. */
  readonly attributes?: Readonly<Record<string, string>>;
}

/** There is no `caller`: the command that emitted the event was authorized, and its consequences are not again. */
export interface ConsumerContext extends CommandContext {
  readonly event: EventInfo;
}

export type Outcome = Awaitable<Result<unknown> | void>;

/** The reason with which an event fails that has come before its saga. */
export const TOO_EARLY = "SAGA_NOT_STARTED";

export interface EventHandler<T = unknown> {
  /** What the transport routes by. */
  readonly type: string;
  readonly message: DescMessage;
  /** Whether it begins a saga. Its event may then pass one of its key that has failed as `TOO_EARLY`. */
  readonly begins?: boolean;
  handle(event: T, context: ConsumerContext): Outcome;
}

export interface HandlerOptions {
  /** The CloudEvents type that another system sends it as, such as `com.acme.order.placed`. Default: its full name. */
  readonly type?: string;
}

/** Handles one type of event. A failure or a throw undoes its work, and the event is tried again. */
export function onEvent<D extends DescMessage>(
  message: D,
  handle: (event: MessageShape<D>, context: ConsumerContext) => Outcome,
  options: HandlerOptions = {},
): EventHandler<MessageShape<D>> {
  refuseUnknown(`The handler of ${message.typeName}`, options, { type: true });
  return { type: options.type ?? message.typeName, message, handle };
}

/** Handles an old version of an event with the handler of a newer one. */
export function upgradeEvent<Old extends DescMessage, New>(
  old: Old,
  options: HandlerOptions & { readonly to: EventHandler<New>; map(event: MessageShape<Old>): NoInfer<Init<New>> },
): EventHandler<MessageShape<Old>> {
  const { to, map, type } = options;
  // A handler's `message` describes the type that it takes.
  const upgraded = onEvent(old, (event, context) => to.handle(buildMessage(to.message, map(event)) as New, context), {
    type,
  });
  return { ...upgraded, begins: to.begins };
}

export interface ConsumerOptions {
  /** How often an event is tried before it becomes a dead letter. Default: 5. */
  readonly attempts?: number;
  /** The longest wait before the second attempt. Each later wait is three times longer. Default: 1 s. */
  readonly backoff?: Duration;
  /** How many events, of different keys, one instance handles at once. Default: 4. */
  readonly concurrency?: number;
  /** For each attempt. Default: the `TENON_TIMEOUT` setting. */
  readonly timeout?: Duration;
}

export const CONSUMER_OPTIONS: OptionNames<ConsumerOptions> = {
  attempts: true,
  backoff: true,
  concurrency: true,
  timeout: true,
};

export interface Schedule {
  readonly every?: Duration;
  readonly cron?: string;
  readonly timezone?: string;
}

export interface Consumer extends ConsumerOptions {
  readonly kind: "consumer";
  /** Stored events belong to it, so a new name is a new consumer. */
  readonly name: string;
  readonly events: readonly EventHandler[];
  /** Set for a job. */
  readonly schedule?: Schedule;
}

/** A named reader of events with an inbox of its own. List it in a module's `handlers`. */
export function consumer(name: string, events: readonly EventHandler[], options: ConsumerOptions = {}): Consumer {
  refuseUnknown(`The consumer "${name}"`, options, CONSUMER_OPTIONS);
  return { ...options, kind: "consumer", name, events };
}

declare module "../../mediator/declare/module.ts" {
  interface HandlerKinds {
    consumer: Consumer;
  }
  interface Module {
    /** The events that this module may emit. */
    readonly emits?: readonly DescMessage[];
  }
}

declare module "../../mediator/dispatch/invocation.ts" {
  interface Frame {
    readonly event?: EventInfo;
    /** Emits without the check of `emits`, for a saga's own events. */
    readonly send?: (invocation: Invocation, outgoing: Outgoing) => void;
    /** Runs a statement with the commit. */
    readonly atCommit?: (invocation: Invocation, statement: Statement) => Promise<void>;
  }
}

export function consumersOf(module: Module): Consumer[] {
  return module.handlers.filter((handler) => handler.kind === "consumer");
}

/** Such as `catalog.stock`. */
export function consumerName(module: Pick<Module, "name">, { name }: Pick<Consumer, "name">): string {
  return `${module.name}.${name}`;
}

export function usesEvents(module: Module): boolean {
  return Boolean(module.emits?.length) || consumersOf(module).length > 0;
}
