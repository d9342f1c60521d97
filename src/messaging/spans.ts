import type { Attributes, Tracer } from "../mediator/observe/tracing.ts";
import type { Envelope } from "./envelope.ts";
import type { Outgoing } from "./outbox/outbox.ts";
import type { Transport } from "./transports/transport.ts";

export type Traced = Pick<Envelope, "id" | "type" | "traceparent">;

/** A span that has just ended. Its events belong to many requests, so it has links and no parent. */
export interface BatchSpan {
  readonly attributes: Attributes;
  readonly links: readonly { readonly traceparent: string | undefined; readonly attributes: Attributes }[];
  /** As `performance.now()` gave it. */
  readonly startedAt: number;
  readonly errorType: string | undefined;
}

type Operation = "create" | "send" | "receive" | "process";

/** The spans of events, by OpenTelemetry's conventions for messaging. */
export class EventSpans {
  readonly #transport: () => Transport | undefined;
  readonly #record: ((span: BatchSpan) => void) | undefined;

  constructor(transport: () => Transport | undefined, record: ((span: BatchSpan) => void) | undefined) {
    this.#transport = transport;
    this.#record = record;
  }

  get recordsBatches(): boolean {
    return this.#record !== undefined;
  }

  /** Gives an event a span of its own, which its consumers' spans then descend from. */
  create({ envelope, dueAt }: Outgoing, tracer: Tracer): Outgoing {
    const { id, type, requestId, traceparent: parent } = envelope;
    const attributes = {
      ...this.#describe("create", [type]),
      "messaging.message.id": id,
      "tenon.event": type,
      "tenon.due_at": dueAt?.toISOString(),
    };
    const span = tracer.start({ kind: "event", name: type, requestId, parent, attributes });
    span.end();
    return { envelope: { ...envelope, traceparent: span.traceparent }, dueAt };
  }

  send(batch: readonly Traced[], publish: () => Promise<void>): Promise<void> {
    return this.#around({ operation: "send", batch }, publish);
  }

  /** For a batch that is known only once it has been sent. */
  sent(batch: readonly Traced[], startedAt: number): void {
    this.#end({ operation: "send", batch }, startedAt);
  }

  receive(consumer: string, batch: readonly Traced[], store: () => Promise<void>): Promise<void> {
    return this.#around({ operation: "receive", batch, consumer }, store);
  }

  /** What the span of a consumer's attempt has beyond an operation's. Only the exporter wants it. */
  processing(consumer: string, type: string): Attributes | undefined {
    return this.#record && this.#describe("process", [type], consumer);
  }

  async #around(step: Step, work: () => Promise<void>): Promise<void> {
    const startedAt = performance.now();
    try {
      await work();
    } catch (error) {
      this.#end(step, startedAt, this.#transport()?.trouble?.() ?? (error instanceof Error ? error.name : "_OTHER"));
      throw error;
    }
    this.#end(step, startedAt);
  }

  #end({ operation, batch, consumer }: Step, startedAt: number, errorType?: string): void {
    this.#record?.({
      attributes: {
        ...this.#describe(operation, batch.map(({ type }) => type), consumer),
        "messaging.batch.message_count": batch.length,
      },
      links: batch.map(({ id, type, traceparent }) => ({
        traceparent,
        attributes: { "messaging.message.id": id, "messaging.destination.name": this.#destination(type) },
      })),
      startedAt,
      errorType,
    });
  }

  #describe(operation: Operation, types: readonly string[], consumer?: string): Attributes {
    const [destination, other] = new Set(types.map((type) => this.#destination(type)));
    return {
      "messaging.system": this.#transport()?.telemetry?.system ?? "tenon",
      "messaging.operation.name": operation,
      "messaging.operation.type": operation,
      "messaging.destination.name": other === undefined ? destination : undefined,
      "messaging.consumer.group.name": consumer,
    };
  }

  #destination(type: string): string {
    return this.#transport()?.telemetry?.destination(type) ?? type;
  }
}

interface Step {
  readonly operation: "send" | "receive";
  readonly batch: readonly Traced[];
  readonly consumer?: string;
}
