import { Cron } from "croner";
import { toMilliseconds } from "../../mediator/time/duration.ts";
import type { Query } from "../../storage/session/statements.ts";
import type { Schedule } from "../declare/consumer.ts";
import { JOB_TYPE } from "../declare/jobs.ts";
import { type Envelope, EventId } from "../envelope.ts";
import { LIMIT_SILENCE } from "./inbox.ts";

/** A row of `tenon.jobs`. Its schedules are JSON, and its times milliseconds. */
interface StoredJob {
  readonly name: string;
  /** The one that Tenon 0.1 goes by. */
  readonly schedule: string;
  readonly nextAt: number | null;
  /** The schedule that gave `plannedAt`. Null while Tenon 0.1 plans the job. */
  readonly plannedBy: string | null;
  /** It differs from `nextAt` once Tenon 0.1 has changed that. */
  readonly plannedAt: number | null;
  /** When Tenon 0.1 runs the job next, if it is left alone with it. */
  readonly fallbackAt: number | null;
}

const CLOCK_SKEW_MS = 60_000;

/** Of the schedules that running instances have for a job, the one that came last rules. */
const TO_PLAN = `
  select name, job.schedule, planned_by as "plannedBy", (extract(epoch from next_at) * 1000)::float8 as "nextAt",
         (extract(epoch from planned_at) * 1000)::float8 as "plannedAt",
         (extract(epoch from fallback_at) * 1000)::float8 as "fallbackAt", ${LIMIT_SILENCE}
    from tenon.jobs as job join jsonb_each_text($2::text::jsonb) as own on own.key = name
   where (next_at <= $1 or next_at is distinct from planned_at or planned_by is distinct from own.value)
     and own.value = coalesce((
       select schedule from tenon.readers
        where consumer = name and schedule is not null and running_until > clock_timestamp()
        order by since desc limit 1), own.value)
   order by name collate "C" for update of job skip locked`;

/** The first time after `now`, if there is one. Intervals count from `last`, so that they do not drift. */
export function nextRun({ every, cron, timezone = "UTC" }: Schedule, now: Date, last = now): Date | undefined {
  if (every !== undefined) {
    const interval = toMilliseconds(every);
    return new Date(now.getTime() + interval - (now.getTime() - last.getTime()) % interval);
  }
  return new Cron(cron ?? "", { timezone }).nextRun(now) ?? undefined;
}

/** Stores a new job's first time. */
export async function registerJob(query: Query, name: string, schedule: Schedule, now: Date): Promise<void> {
  await query(
    "insert into tenon.jobs (name, schedule, next_at) values ($1, $2, $3) on conflict do nothing",
    name,
    JSON.stringify(schedule),
    nextRun(schedule, now)?.toISOString() ?? null,
  );
}

/**
 * In a transaction: gives each job whose schedule rules its next time, and answers with the events that run those that
 * are due. Times that passed while nothing ran count as one, and a tenant whose last run has not ended gets no new one.
 */
export async function takeDueJobs(
  query: Query,
  jobs: ReadonlyMap<string, Schedule>,
  { now, tenants }: { now: Date; tenants: readonly string[] },
): Promise<[string, Envelope[]][]> {
  const own = Object.fromEntries([...jobs].map(([name, schedule]) => [name, JSON.stringify(schedule)]));
  const runs: [string, Envelope[]][] = [];
  for (const job of await query<StoredJob>(TO_PLAN, now.toISOString(), JSON.stringify(own))) {
    const { name } = job;
    const { due, ran, next } = plan(job, jobs.get(name)!, now);
    const fallback = due || ran
      ? nextRun(JSON.parse(job.schedule), now)
      : toDate(job.plannedBy === null ? job.nextAt : job.fallbackAt);
    await query(
      "update tenon.jobs set next_at = $2, planned_at = $2, planned_by = $3, fallback_at = $4 where name = $1",
      name,
      next?.toISOString() ?? null,
      own[name],
      fallback?.toISOString() ?? null,
    );
    if (!due) continue;
    const busy = await query(
      "select envelope ->> 'tenant' as tenant from tenon.inbox where consumer = $1 and due_at is not null",
      name,
    );
    const common = { type: JOB_TYPE, key: name, emittedAt: due.toISOString(), payload: new Uint8Array() };
    const free = tenants.filter((tenant) => !busy.some((row) => row.tenant === tenant));
    runs.push([
      name,
      free.map((tenant) => ({ ...common, id: EventId.create(), tenant, requestId: crypto.randomUUID() })),
    ]);
  }
  return runs;
}

/** `due` is the time to run for now, and `ran` says that Tenon 0.1 has done so. */
function plan(job: StoredJob, schedule: Schedule, now: Date): { due?: Date; ran?: boolean; next: Date | undefined } {
  const previous = job.plannedBy ?? job.schedule;
  let next = toDate(job.nextAt);
  // Tenon 0.1 has set the time by another schedule: when it ran the job, or when it started.
  if (previous !== job.schedule && job.nextAt !== job.plannedAt) {
    next = toDate(job.plannedAt);
    if (next && next.getTime() <= now.getTime() + CLOCK_SKEW_MS) {
      return { ran: true, next: nextRun(schedule, next > now ? next : now, next) };
    }
  }
  if (next && next <= now) return { due: next, next: nextRun(schedule, now, next) };
  if (previous === JSON.stringify(schedule)) return { next };
  // From the last run, so that a release and its rollback do not put the next one off.
  const { every }: Schedule = JSON.parse(previous);
  const last = next && every !== undefined ? next.getTime() - toMilliseconds(every) : Infinity;
  return { next: nextRun(schedule, now, new Date(Math.min(last, now.getTime()))) };
}

function toDate(ms: number | null): Date | undefined {
  return ms === null ? undefined : new Date(ms);
}
