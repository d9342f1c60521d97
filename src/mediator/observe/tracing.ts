import type { Failure } from "../values/result.ts";

export type Attributes = Readonly<Record<string, string | number | boolean | undefined>>;

export interface SpanStart {
  /** `remote` is the calling side of an operation that runs in another process, and `event` the storing of one. */
  readonly kind: "operation" | "consumer" | "remote" | "sql" | "event";
  readonly name: string;
  readonly requestId: string;
  /** The W3C trace context of the span that this is part of. */
  readonly parent: string | undefined;
  /** Whether a client asked for it, so that it belongs to the span of the request, where the runtime has made one. */
  readonly fromClient?: boolean;
  readonly attributes: Attributes;
}

export interface SpanEnd {
  readonly failure?: Failure;
  readonly attributes?: Attributes;
  /** The redacted request and response. Making them costs time, so only a tracer that shows them asks. */
  payloads?(): { request?: string; response?: string };
}

export interface Span {
  readonly traceparent: string;
  /** Runs `work` so that what the runtime traces by itself, such as `fetch`, becomes part of this span. */
  within<T>(work: () => T): T;
  end(outcome?: SpanEnd): void;
}

/** Where spans and measurements go. Without one, none are made. */
export interface Tracer {
  start(span: SpanStart): Span;
  cacheLookUp(operation: string, hit: boolean): void;
}

export const TRACEPARENT = /^00-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})$/;
