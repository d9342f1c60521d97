import type { Attributes, SpanStart } from "../mediator/observe/tracing.ts";
import type { Failure } from "../mediator/values/result.ts";

export interface RecordedSpan {
  readonly id: string;
  readonly parentId: string | undefined;
  readonly kind: SpanStart["kind"];
  readonly name: string;
  readonly fromClient: boolean;
  /** In milliseconds since 1970, with a fraction. */
  readonly start: number;
  attributes: Attributes;
  /** Unset while it runs. */
  durationMs?: number;
  failure?: Omit<Failure, "details"> & { readonly details?: readonly string[] };
  request?: string;
  response?: string;
}

export interface RecordedRequest {
  readonly id: string;
  readonly spans: RecordedSpan[];
  /** How many spans did not fit. */
  omitted: number;
}

export interface RequestSummary extends Pick<RecordedSpan, "name" | "start" | "durationMs" | "fromClient"> {
  readonly id: string;
  /** The code of the failure that its caller got. */
  readonly code: string | undefined;
  readonly refusedBy: string | undefined;
  /** Whether a consumer's latest attempt at one of its events failed. */
  readonly consumerFailed: boolean;
  readonly modules: readonly string[];
}

export const LIMITS = { requests: 200, spansPerRequest: 500, spans: 10_000 } as const;

/** The latest requests, each with all that followed from it. The one that has been quiet for longest goes first. */
export class RequestBuffer {
  readonly #byId = new Map<string, RecordedRequest>();
  #spans = 0;

  add(requestId: string, span: RecordedSpan): void {
    const request = this.#byId.get(requestId) ?? { id: requestId, spans: [], omitted: 0 };
    this.#byId.delete(requestId);
    this.#byId.set(requestId, request);
    if (request.spans.length >= LIMITS.spansPerRequest) return void request.omitted++;
    request.spans.push(span);
    this.#spans++;
    for (const { id, spans } of this.#byId.values()) {
      if (this.#byId.size <= LIMITS.requests && this.#spans <= LIMITS.spans) break;
      this.#byId.delete(id);
      this.#spans -= spans.length;
    }
  }

  get(requestId: string): RecordedRequest | undefined {
    return this.#byId.get(requestId);
  }

  /** The newest first. */
  summaries(): RequestSummary[] {
    return [...this.#byId.values()].map(summarize).sort((a, b) => b.start - a.start);
  }

  tenants(): string[] {
    return distinct([...this.#byId.values()].map(({ spans }) => spans[0]), "tenon.tenant");
  }

  clear(): void {
    this.#byId.clear();
    this.#spans = 0;
  }
}

function summarize({ id, spans }: RecordedRequest): RequestSummary {
  const { name, start, fromClient } = spans[0];
  // One GraphQL request can ask for several operations.
  const ids = new Set(spans.map((span) => span.id));
  const roots = spans.filter((span, index) => index === 0 || (span.fromClient && !ids.has(span.parentId ?? "")));
  const failed = roots.find(({ failure }) => failure);
  const end = Math.max(...roots.map((root) => root.start + (root.durationMs ?? Infinity)));
  const attempts = new Map(
    spans.filter(({ kind }) => kind === "consumer")
      .map((span) => [`${span.name} ${span.attributes["messaging.message.id"]}`, span]),
  );
  return {
    id,
    name: roots.length > 1 ? `${name} +${roots.length - 1}` : name,
    start,
    fromClient,
    durationMs: end < Infinity ? end - start : undefined,
    code: failed?.failure?.code,
    refusedBy: failed?.attributes["tenon.refused_by"]?.toString(),
    consumerFailed: [...attempts.values()].some(({ failure }) => failure),
    modules: distinct(spans, "tenon.module"),
  };
}

function distinct(spans: readonly RecordedSpan[], attribute: string): string[] {
  return [...new Set(spans.flatMap(({ attributes }) => attributes[attribute]?.toString() ?? []))];
}
