import { context, metrics, ROOT_CONTEXT, type SpanContext, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { type Attributes, type SpanStart, TRACEPARENT, type Tracer } from "../../mediator/observe/tracing.ts";
import { TOO_EARLY } from "../../messaging/declare/consumer.ts";
import { APPLIED } from "../../messaging/inbox/inbox.ts";
import type { BatchSpan } from "../../messaging/spans.ts";

const KINDS: Record<SpanStart["kind"], SpanKind> = {
  operation: SpanKind.INTERNAL,
  consumer: SpanKind.CONSUMER,
  remote: SpanKind.CLIENT,
  sql: SpanKind.CLIENT,
  event: SpanKind.PRODUCER,
};

/** Failures that are the server's. The others are answers, and leave a span's status alone. */
const FAULTS = /^(UNKNOWN|DEADLINE_EXCEEDED|UNIMPLEMENTED|INTERNAL|UNAVAILABLE|DATA_LOSS)$/;
/** Any other failure of a consumer leaves its event unprocessed, and nobody is there to take it as an answer. */
const IN_ORDER = [TOO_EARLY, APPLIED.failure.reason];
const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

/** Hands spans and measurements to the OpenTelemetry API, behind which Deno has its exporter. */
export function openTelemetryTracer(): Tracer {
  const tracer = trace.getTracer("tenon");
  const meter = metrics.getMeter("tenon");
  const calls = meter.createCounter("tenon.operation.calls", {
    description: "Operations and consumers that have ended",
  });
  const duration = meter.createHistogram("tenon.operation.duration", {
    unit: "s",
    advice: { explicitBucketBoundaries: BUCKETS },
  });
  const remoteDuration = meter.createHistogram("tenon.remote.duration", {
    description: "Calls to other processes with their retries, also those that reached none",
    unit: "s",
    advice: { explicitBucketBoundaries: BUCKETS },
  });
  const lookUps = meter.createCounter("tenon.cache.lookups", {
    description: "Cached queries, by whether the cache answered",
  });

  return {
    start({ kind, name, requestId, parent, fromClient, attributes }) {
      const above = contextOf(parent);
      const named = above ? trace.setSpanContext(ROOT_CONTEXT, above) : ROOT_CONTEXT;
      const processes = attributes["messaging.operation.type"] === "process";
      // The runtime's span of the HTTP request has the client's trace context as its parent already.
      const active = fromClient && trace.getActiveSpan() ? context.active() : named;
      const span = tracer.startSpan(messagingName(attributes) ?? name, {
        kind: KINDS[kind],
        attributes: defined({
          ...attributes,
          "tenon.request_id": requestId,
          "tenon.operation": processes ? name : undefined,
        }),
        links: processes && above ? [{ context: above }] : undefined,
      }, active);
      const own = span.spanContext();
      const started = performance.now();
      return {
        traceparent: `00-${own.traceId}-${own.spanId}-${own.traceFlags.toString(16).padStart(2, "0")}`,
        within: (work) => context.with(trace.setSpan(active, span), work),
        end({ failure, attributes = {} } = {}) {
          // No message: it may quote what a user typed.
          span.setAttributes(defined({ ...attributes, "error.type": failure?.code, "tenon.reason": failure?.reason }));
          if (failure && (processes ? !IN_ORDER.includes(failure.reason) : FAULTS.test(failure.code))) {
            span.setStatus({ code: SpanStatusCode.ERROR });
          }
          span.end();
          if (kind === "sql" || kind === "event") return;
          const labels = { "tenon.operation": name, "tenon.outcome": failure?.code ?? "OK" };
          if (kind !== "remote") calls.add(1, labels);
          (kind === "remote" ? remoteDuration : duration).record((performance.now() - started) / 1000, labels);
        },
      };
    },
    cacheLookUp: (operation, hit) => lookUps.add(1, { "tenon.operation": operation, "tenon.cache.hit": hit }),
  };
}

export function recordBatch({ attributes, links, startedAt, errorType }: BatchSpan): void {
  const span = trace.getTracer("tenon").startSpan(messagingName(attributes)!, {
    kind: SpanKind.CLIENT,
    startTime: new Date(Date.now() - (performance.now() - startedAt)),
    attributes: defined({ ...attributes, "error.type": errorType }),
    links: links.flatMap(({ traceparent, attributes }) => {
      const context = contextOf(traceparent);
      return context ? [{ context, attributes: defined(attributes) }] : [];
    }),
  }, ROOT_CONTEXT);
  if (errorType) span.setStatus({ code: SpanStatusCode.ERROR });
  span.end();
}

/** The name that the conventions give a span of messaging. The console and the metrics keep Tenon's own. */
function messagingName(attributes: Attributes): string | undefined {
  const { "messaging.operation.name": operation, "messaging.destination.name": destination } = attributes;
  return operation === undefined ? undefined : [operation, destination].filter(Boolean).join(" ");
}

function contextOf(traceparent: string | undefined): SpanContext | undefined {
  const [, traceId, spanId, flags] = TRACEPARENT.exec(traceparent ?? "") ?? [];
  return traceId ? { traceId, spanId, traceFlags: parseInt(flags, 16) } : undefined;
}

const LAG_EVERY_MS = 5000;

/**
 * Reports the age of the oldest event in the outbox. The gauge is not an observable one: Deno's exporter waits for their
 * callbacks, and `Deno.exit` waits for the exporter, so an exit during an export would never end.
 */
export function observeOutboxLag(lagMs: () => Promise<number>): Disposable {
  const gauge = metrics.getMeter("tenon").createGauge("tenon.outbox.lag", { unit: "s" });
  const record = (): Promise<void> => lagMs().then((ms) => gauge.record(ms / 1000), () => {});
  const timer = setInterval(record, LAG_EVERY_MS);
  record();
  return { [Symbol.dispose]: () => clearInterval(timer) };
}

function defined<T>(values: Readonly<Record<string, T | undefined>>): Record<string, T> {
  return Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined)) as Record<string, T>;
}
