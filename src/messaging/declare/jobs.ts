import { EmptySchema } from "@bufbuild/protobuf/wkt";
import { type OptionNames, refuseUnknown } from "../../mediator/declare/options.ts";
import type { Duration } from "../../mediator/time/duration.ts";
import {
  type Consumer,
  consumer,
  type ConsumerContext,
  type ConsumerOptions,
  type Outcome,
  type Schedule,
} from "./consumer.ts";

export const JOB_TYPE = "tenon.Job";

export type JobOptions =
  & Omit<ConsumerOptions, "concurrency">
  & ({ readonly every: Duration } | { readonly cron: string; readonly timezone?: string })
  & { handle(context: ConsumerContext): Outcome };

const OPTIONS: OptionNames<JobOptions & Schedule> = {
  every: true,
  cron: true,
  timezone: true,
  attempts: true,
  backoff: true,
  timeout: true,
  handle: true,
};

/** Work that recurs, once for each tenant and on one instance. List it in a module's `handlers`. */
export function job(name: string, options: JobOptions): Consumer {
  refuseUnknown(`The job "${name}"`, options, OPTIONS);
  const { every, cron, timezone, handle, ...rest } = options as JobOptions & Schedule;
  const run = {
    type: JOB_TYPE,
    message: EmptySchema,
    handle: (_event: unknown, context: ConsumerContext) => handle(context),
  };
  return { ...consumer(name, [run], rest), schedule: { every, cron, timezone } };
}
