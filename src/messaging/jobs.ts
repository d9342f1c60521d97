import { EmptySchema } from "@bufbuild/protobuf/wkt";
import { Cron } from "croner";
import { type Duration, toMilliseconds } from "../mediator/duration.ts";
import { type OptionNames, refuseUnknown } from "../mediator/options.ts";
import type { Query } from "../storage/statements.ts";
import {
  type Consumer,
  consumer,
  type ConsumerContext,
  type ConsumerOptions,
  type Outcome,
  type Schedule,
} from "./consumer.ts";
import { type Envelope, EventId } from "./envelope.ts";

const JOB_TYPE = "tenon.Job";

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

/** The first time after `now`, if there is one. Intervals count from `last`, so that they do not drift. */
export function nextRun({ every, cron, timezone = "UTC" }: Schedule, now: Date, last = now): Date | undefined {
  if (every !== undefined) {
    const interval = toMilliseconds(every);
    return new Date(now.getTime() + interval - (now.getTime() - last.getTime()) % interval);
  }
  return new Cron(cron ?? "", { timezone }).nextRun(now) ?? undefined;
}

/** Stores a job's next time, unless one is stored for the same schedule. */
export async function registerJob(query: Query, name: string, schedule: Schedule, now: Date): Promise<void> {
  await query(
    `insert into tenon.jobs as kept (name, schedule, next_at) values ($1, $2, $3)
     on conflict (name) do update set schedule = $2, next_at = $3 where kept.schedule <> $2`,
    name,
    JSON.stringify(schedule),
    nextRun(schedule, now)?.toISOString() ?? null,
  );
}

/**
 * In a transaction: moves each due job to its next time, and gives the events that run it. Times that passed while
 * nothing ran count as one, and a tenant whose last run has not ended gets no new one.
 */
export async function takeDueJobs(
  query: Query,
  jobs: ReadonlyMap<string, Schedule>,
  { now, tenants }: { now: Date; tenants: readonly string[] },
): Promise<[string, Envelope[]][]> {
  const due = await query<{ name: string; ms: string }>(
    `select name, (extract(epoch from next_at) * 1000)::bigint as ms from tenon.jobs
      where next_at <= $1 and name in (select jsonb_array_elements_text($2::text::jsonb))
      order by name collate "C" for update skip locked`,
    now.toISOString(),
    JSON.stringify([...jobs.keys()]),
  );
  const runs: [string, Envelope[]][] = [];
  for (const { name, ms } of due) {
    const last = new Date(Number(ms));
    await query(
      "update tenon.jobs set next_at = $2 where name = $1",
      name,
      nextRun(jobs.get(name)!, now, last)?.toISOString() ?? null,
    );
    const busy = await query(
      "select envelope ->> 'tenant' as tenant from tenon.inbox where consumer = $1 and due_at is not null",
      name,
    );
    const common = { type: JOB_TYPE, key: name, emittedAt: last.toISOString(), payload: new Uint8Array() };
    const free = tenants.filter((tenant) => !busy.some((row) => row.tenant === tenant));
    runs.push([
      name,
      free.map((tenant) => ({ ...common, id: EventId.create(), tenant, requestId: crypto.randomUUID() })),
    ]);
  }
  return runs;
}
