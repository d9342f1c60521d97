import { context, metrics, ROOT_CONTEXT, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { type SpanStart, TRACEPARENT, type Tracer } from "../../mediator/observe/tracing.ts";

const KINDS: Record<SpanStart["kind"], SpanKind> = {
  operation: SpanKind.INTERNAL,
  consumer: SpanKind.CONSUMER,
  remote: SpanKind.CLIENT,
  sql: SpanKind.CLIENT,
  event: SpanKind.PRODUCER,
};

/** Failures that are the server's. The others are answers, and leave a span's status alone. */
const FAULTS = /^(UNKNOWN|DEADLINE_EXCEEDED|UNIMPLEMENTED|INTERNAL|UNAVAILABLE|DATA_LOSS)$/;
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
      const [, traceId, spanId, flags] = TRACEPARENT.exec(parent ?? "") ?? [];
      const named = traceId
        ? trace.setSpanContext(ROOT_CONTEXT, { traceId, spanId, traceFlags: parseInt(flags, 16) })
        : ROOT_CONTEXT;
      // The runtime's span of the HTTP request has the client's trace context as its parent already.
      const active = fromClient && trace.getActiveSpan() ? context.active() : named;
      const span = tracer.startSpan(name, {
        kind: KINDS[kind],
        attributes: defined({ ...attributes, "tenon.request_id": requestId }),
      }, active);
      const own = span.spanContext();
      const started = performance.now();
      return {
        traceparent: `00-${own.traceId}-${own.spanId}-${own.traceFlags.toString(16).padStart(2, "0")}`,
        within: (work) => context.with(trace.setSpan(active, span), work),
        end({ failure, attributes = {} } = {}) {
          // No message: it may quote what a user typed.
          span.setAttributes(defined({ ...attributes, "error.type": failure?.code, "tenon.reason": failure?.reason }));
          if (failure && FAULTS.test(failure.code)) span.setStatus({ code: SpanStatusCode.ERROR });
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
