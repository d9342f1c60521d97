import { describeDetail } from "../mediator/observe/redaction.ts";
import { type Span, TRACEPARENT, type Tracer } from "../mediator/observe/tracing.ts";
import type { Failure } from "../mediator/values/result.ts";
import { type Latencies, usageKey } from "./latencies.ts";
import type { RecordedSpan, RequestBuffer } from "./request-buffer.ts";

export interface Recording {
  readonly requests: RequestBuffer;
  readonly latencies: Latencies;
}

const MAX_TEXT = 500;
const MAX_VIOLATIONS = 10;
const MAX_DETAILS = 10;

/** Keeps spans for the console, and passes them on to `inner`, whose trace contexts then hold. */
export function recordingTracer({ requests, latencies }: Recording, inner: Tracer | undefined): Tracer {
  return {
    start(start) {
      const { kind, name, requestId, parent, fromClient = false, attributes } = start;
      const span = inner?.start(start) ?? ownSpan(parent);
      const began = performance.now();
      const recorded: RecordedSpan = {
        id: spanIdOf(span.traceparent) ?? randomHex(8),
        parentId: spanIdOf(parent),
        kind,
        name,
        fromClient,
        start: performance.timeOrigin + began,
        attributes,
      };
      requests.add(requestId, recorded);
      return {
        traceparent: span.traceparent,
        within: (work) => span.within(work),
        end(outcome = {}) {
          const durationMs = performance.now() - began;
          span.end(outcome);
          const { failure } = outcome;
          Object.assign(recorded, outcome.payloads?.(), {
            durationMs,
            failure: failure && shortened(failure),
            attributes: { ...attributes, ...outcome.attributes },
          });
          if (kind === "operation" || kind === "remote") {
            latencies.add(usageKey(name, attributes["tenon.version"]), durationMs, failure !== undefined);
          }
        },
      };
    },
    cacheLookUp: (operation, hit) => inner?.cacheLookUp(operation, hit),
  };
}

/** It stays in its parent's trace, so that a client's trace context still reaches other processes. */
function ownSpan(parent: string | undefined): Span {
  const [, traceId = randomHex(16), , flags = "01"] = TRACEPARENT.exec(parent ?? "") ?? [];
  return { traceparent: `00-${traceId}-${randomHex(8)}-${flags}`, within: (work) => work(), end() {} };
}

function spanIdOf(traceparent: string | undefined): string | undefined {
  return TRACEPARENT.exec(traceparent ?? "")?.[2];
}

function randomHex(bytes: number): string {
  return crypto.getRandomValues(new Uint8Array(bytes)).toHex();
}

/** A message or a path may quote input of any length. */
function shortened(failure: Failure): RecordedSpan["failure"] {
  const cut = (text: string): string => text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT).toWellFormed()}…` : text;
  const fields = failure.fields.slice(0, MAX_VIOLATIONS)
    .map(({ path, code, message }) => ({ path: cut(path), code, message: cut(message) }));
  const details = failure.details?.slice(0, MAX_DETAILS).map(describeDetail);
  return { ...failure, message: cut(failure.message), fields, details };
}
