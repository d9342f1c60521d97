import { type Attach, type Behavior, type Stage, STAGES, type Step } from "../declare/behavior.ts";
import { access } from "./access/access.ts";
import { adaptation } from "./adaptation/adaptation.ts";
import type { ResponseCache } from "./cache/cache.ts";
import { concurrency, type Places } from "./concurrency/concurrency.ts";
import { deadline } from "./deadline/deadline.ts";
import { errorBoundary } from "./error-boundary/error-boundary.ts";
import { handler } from "./handler/handler.ts";
import { idempotency, type IdempotencyStore } from "./idempotency/idempotency.ts";
import { logging } from "./logging/logging.ts";
import { rateLimit } from "./rate-limit/rate-limit.ts";
import { resourcePolicy } from "./resource/resource.ts";
import { notingRefusal, telemetry } from "./telemetry/telemetry.ts";
import { unitOfWork } from "./transaction/transaction.ts";
import { validation } from "./validation/validation.ts";
import type { Endpoint } from "../dispatch/endpoint.ts";
import type { KeyValueStore } from "../dispatch/key-value.ts";
import type { Spec } from "../declare/operation.ts";
import type { Tracer } from "../observe/tracing.ts";

export interface PipelineOptions {
  readonly behaviors: readonly Behavior[];
  readonly timeoutMs: number;
  readonly logPayloads: boolean;
  readonly store: KeyValueStore;
  readonly cache: ResponseCache;
  readonly places: Map<Spec, Places>;
  readonly idempotency: IdempotencyStore | undefined;
  readonly tracer?: Tracer;
}

export interface Pipeline {
  readonly run: Step;
  /** The behaviors that this endpoint passes, outermost first. */
  readonly behaviors: readonly string[];
}

/** Composes an endpoint's pipeline. At each place, the application's behaviors come before the module's. */
export function composePipeline(endpoint: Endpoint, options: PipelineOptions): Pipeline {
  const builtIn: Record<Stage, Record<string, Attach>> = {
    deadline: { deadline: deadline(options.timeoutMs) },
    access: { access },
    rateLimit: { rateLimit: rateLimit(options.store) },
    validation: { validation },
    resource: { resource: resourcePolicy },
    cache: { cache: options.cache.attach, idempotency: idempotency(options.idempotency) },
    transaction: { concurrency: concurrency(options.places), transaction: unitOfWork },
    handler: {},
  };
  const added = [...options.behaviors, ...endpoint.module.behaviors ?? []];
  const order: [string, Attach][] = [
    ["telemetry", telemetry(options.tracer, false)],
    ["logging", logging(options.logPayloads)],
    ["errorBoundary", errorBoundary],
    ["adaptation", adaptation],
    ...STAGES.flatMap((stage) => [
      ...added.filter(({ before }) => before === stage).map(({ name, attach }): [string, Attach] => [name, attach]),
      ...Object.entries(builtIn[stage]),
    ]),
  ];

  const noting = options.tracer ? notingRefusal : (_name: string, step: Step): Step => step;
  let run = noting("handler", handler(endpoint));
  const behaviors: string[] = [];
  for (const [name, attach] of order.reverse()) {
    const wrapped = attach(endpoint, run);
    if (wrapped === run) continue;
    behaviors.unshift(name);
    run = noting(name, wrapped);
  }
  return { run, behaviors };
}
