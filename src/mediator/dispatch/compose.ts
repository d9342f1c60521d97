import type { Behavior } from "../declare/behavior.ts";
import { attachBehavior } from "../features/behaviors/behaviors.ts";
import type { Services, Step } from "../features/feature.ts";
import { PIPELINE } from "../features/pipeline.ts";
import { notingRefusal } from "../features/telemetry/telemetry.ts";
import type { Endpoint } from "./endpoint.ts";

export interface Pipeline {
  readonly run: Step;
  /** The names of the steps that this endpoint passes before its handler, outermost first. */
  readonly behaviors: readonly string[];
  /** Whether it only passes calls on to another process. */
  readonly remote?: boolean;
}

const NOTHING_FOLLOWS: Step = () => Promise.reject(new Error("The pipeline must end with the handler."));

/** Composes the pipelines of one application. At each place, the application's behaviors come before the module's. */
export function composer(services: Services, common: readonly Behavior[]): (endpoint: Endpoint) => Pipeline {
  const entries = PIPELINE.map((entry) =>
    typeof entry === "string" ? entry : { name: entry.name, attach: entry.create(services) }
  );
  return (endpoint) => {
    const added = [...common, ...endpoint.module.behaviors ?? []];
    const steps = entries.flatMap((entry) =>
      typeof entry !== "string"
        ? entry
        : added.filter(({ before }) => before === entry).map((each) => ({ ...each, attach: attachBehavior(each) }))
    );
    let run = NOTHING_FOLLOWS;
    const names: string[] = [];
    for (const { name, attach } of steps.reverse()) {
      const wrapped = attach(endpoint, run);
      if (wrapped === run) continue;
      if (names[0] !== name) names.unshift(name);
      run = services.tracer ? notingRefusal(name, wrapped) : wrapped;
    }
    return { run, behaviors: names.slice(0, -1) };
  };
}
