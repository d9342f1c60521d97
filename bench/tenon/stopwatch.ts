import { anyone, defineModule, type Module, ok, query } from "@tenon/core";
import { CatalogService } from "../gen/bench/catalog/v1/catalog_pb.ts";
import { StopwatchService } from "../gen/bench/stopwatch/v1/stopwatch_pb.ts";

const SAMPLE_EVERY = 17;
const YIELD_EVERY_MS = 200;

const timeCalls = query(StopwatchService.method.timeCalls, {
  // The checks that count are those of the operation that it calls.
  access: anyone,
  timeout: "10m",
  async handle({ id, seconds }, { call }) {
    const first = await call(CatalogService.method.getProduct, { id });
    if (!first.ok) return first;
    const latenciesMs: number[] = [];
    let calls = 0;
    let errors = 0;
    const started = performance.now();
    let yielded = started;
    let now = started;
    while (now - started < seconds * 1000) {
      const result = await call(CatalogService.method.getProduct, { id });
      if (!result.ok) errors++;
      if (calls++ % SAMPLE_EVERY === 0) latenciesMs.push(performance.now() - now);
      // Local calls never reach the event loop, and work that they put off until then belongs in their time.
      if (now - yielded > YIELD_EVERY_MS) {
        await new Promise((resolve) => setTimeout(resolve));
        yielded = now;
      }
      now = performance.now();
    }
    return ok({ product: first.value.product, calls, errors, seconds: (now - started) / 1000, latenciesMs });
  },
});

export const stopwatch: Module = defineModule({ name: "stopwatch", dependsOn: ["catalog"], handlers: [timeCalls] });
