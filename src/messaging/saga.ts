import type { DescMessage, MessageShape } from "@bufbuild/protobuf";
import { base64Decode, base64Encode } from "@bufbuild/protobuf/wire";
import { StringValueSchema } from "@bufbuild/protobuf/wkt";
import { eq, inArray, lt, sql } from "drizzle-orm";
import { getTableConfig } from "drizzle-orm/pg-core";
import { Clock } from "../mediator/dependency.ts";
import { type Duration, toMilliseconds } from "../mediator/duration.ts";
import type { Invocation } from "../mediator/invocation.ts";
import type { Init } from "../mediator/messages.ts";
import { fail, isFailed, type Result } from "../mediator/result.ts";
import {
  type Consumer,
  consumer,
  type ConsumerContext,
  type ConsumerOptions,
  type EventHandler,
  onEvent,
  type Outcome,
} from "./consumer.ts";
import { declaredEvent, type Outgoing, seal } from "./outbox.ts";
import type { SagaTable } from "./saga-table.ts";

/** One run of a saga. What a step changes here is stored in the step's transaction. */
export interface Saga<State> {
  readonly id: string;
  state: State;
  /** Runs the `onTimeout` step after this long, unless the saga has ended by then. It replaces an earlier timeout. */
  timeout(after: Duration): void;
  /** Remembers an event to emit if the saga is compensated. */
  undoWith<D extends DescMessage>(event: D, fields: Init<MessageShape<D>>): void;
  complete(): void;
  /** Ends the saga, and emits the events given to `undoWith`, the last first. */
  compensate(): void;
}

export interface SagaContext<State> extends ConsumerContext {
  readonly saga: Saga<State>;
}

type Step<Event, State> = (event: Event, context: SagaContext<State>) => Outcome;

interface Correlation<Event> {
  /** Finds the saga's id in an event. Default: the event's ordering key. */
  by?(event: Event): string;
}

export interface SagaSteps<State> {
  /** Begins a saga, unless one has this id already. */
  start<D extends DescMessage>(
    event: D,
    options: Correlation<MessageShape<D>> & { state(event: MessageShape<D>): State },
    step: Step<MessageShape<D>, State>,
  ): EventHandler<MessageShape<D>>;
  /** An event that comes before its saga has begun is tried again. One that comes after the end is ignored. */
  on<D extends DescMessage>(
    event: D,
    step: Step<MessageShape<D>, State>,
    options?: Correlation<MessageShape<D>>,
  ): EventHandler<MessageShape<D>>;
  onTimeout(step: (context: SagaContext<State>) => Outcome): EventHandler;
}

export interface SagaOptions extends ConsumerOptions {
  /** How long an ended saga's row is kept, so that late events are known to be late. Default: 7 days. */
  readonly retention?: Duration;
}

declare module "../mediator/invocation.ts" {
  interface Frame {
    readonly saga?: unknown;
  }
}

declare module "./consumer.ts" {
  interface Consumer {
    /** Set for a saga. */
    readonly table?: SagaTable<unknown>;
  }
}

/** A consumer that keeps state for each correlation id. Its steps hold that row's lock, so racing events take turns. */
export function saga<State>(
  name: string,
  typed: SagaTable<State>,
  define: (steps: SagaSteps<State>) => readonly EventHandler[],
  { retention = "7d", ...options }: SagaOptions = {},
): Consumer {
  // Drizzle cannot check statements against a table whose column has a generic type.
  const table = typed as unknown as SagaTable<unknown>;
  const config = { table, retentionMs: toMilliseconds(retention), timeoutType: timeoutTypeOf(table) };
  const load = async (id: string, { db }: ConsumerContext): Promise<Row | undefined> =>
    (await db.select().from(table).where(eq(table.id, id)).for("update"))[0];

  const events = define({
    start: (message, { by, state }, step) =>
      onEvent(message, async (event, context) => {
        const values = {
          id: by?.(event) ?? context.event.key,
          state: state(event),
          startedAt: context.use(Clock).now(),
        };
        const [row] = await context.db.insert(table).values({ ...values, status: "running", compensations: [] })
          .onConflictDoNothing().returning();
        if (row) return await advance<State>(config, row, context, (inner) => step(event, inner));
      }),
    on: (message, step, { by } = {}) =>
      onEvent(message, async (event, context) => {
        const row = await load(by?.(event) ?? context.event.key, context);
        if (!row) return fail("FAILED_PRECONDITION", "SAGA_NOT_STARTED", `No "${name}" saga has begun for this event`);
        if (row.status === "running") return await advance<State>(config, row, context, (inner) => step(event, inner));
      }),
    onTimeout: (step) => ({
      ...onEvent(StringValueSchema, async ({ value: id }, context) => {
        const row = await load(id, context);
        if (row?.timeoutId === context.event.id) {
          return await advance(config, { ...row, timeoutId: null }, context, step);
        }
      }),
      type: config.timeoutType,
    }),
  });
  return { ...consumer(name, events, options), table };
}

type Row = SagaTable<unknown>["$inferSelect"];

interface Config {
  readonly table: SagaTable<unknown>;
  readonly retentionMs: number;
  readonly timeoutType: string;
}

function timeoutTypeOf(table: SagaTable<unknown>): string {
  const { schema, name } = getTableConfig(table);
  return `tenon.${schema}.${name}.Timeout`;
}

/** Runs a step, and stores what it did to its saga. */
async function advance<State>(
  { table, retentionMs, timeoutType }: Config,
  row: Row,
  context: ConsumerContext,
  step: (context: SagaContext<State>) => Outcome,
): Promise<Result<unknown> | void> {
  // Behind every context is an invocation.
  const invocation = context as unknown as Invocation;
  const { compensations } = row;
  let status = row.status;
  let timeout: Outgoing | undefined;
  const saga: Saga<State> = {
    id: row.id,
    state: row.state as State,
    timeout(after) {
      const sealed = seal(invocation, StringValueSchema, { value: row.id }, { key: row.id, after });
      timeout = { ...sealed, envelope: { ...sealed.envelope, type: timeoutType } };
    },
    undoWith(event, fields) {
      const { type, key, payload } = seal(invocation, declaredEvent(invocation, event), fields).envelope;
      compensations.push({ type, key, payload: base64Encode(payload) });
    },
    complete: () => void (status = "completed"),
    compensate: () => void (status = "compensated"),
  };
  const outcome = await step(invocation.derive({ saga }).context as SagaContext<State>);
  if (isFailed(outcome)) return outcome;

  const { db } = context;
  const send = invocation.frame.send!;
  const now = context.use(Clock).now();
  const ended = status !== "running";
  if (row.timeoutId && (ended || timeout)) await db.execute(sql`delete from tenon.delayed where id = ${row.timeoutId}`);
  if (timeout && !ended) send(invocation, timeout);
  for (const { payload, ...rest } of status === "compensated" ? compensations.toReversed() : []) {
    const { envelope } = seal(invocation, StringValueSchema, {});
    send(invocation, { envelope: { ...envelope, ...rest, payload: base64Decode(payload) }, dueAt: undefined });
  }
  const timeoutId = ended ? null : timeout?.envelope.id ?? row.timeoutId;
  await db.update(table).set({ status, state: saga.state, compensations, timeoutId, finishedAt: ended ? now : null })
    .where(eq(table.id, row.id));
  if (!ended) return;
  // Each end prunes a few older ones. That keeps up with any rate, and needs no list of tenants.
  const expired = db.select({ id: table.id }).from(table).where(
    lt(table.finishedAt, new Date(now.getTime() - retentionMs)),
  )
    .limit(10).for("update", { skipLocked: true });
  await db.delete(table).where(inArray(table.id, expired));
}
