import type { DescMessage, MessageShape } from "@bufbuild/protobuf";
import { StringValueSchema } from "@bufbuild/protobuf/wkt";
import { eq } from "drizzle-orm";
import { getTableConfig } from "drizzle-orm/pg-core";
import { Clock } from "../../mediator/declare/dependency.ts";
import { refuseUnknown } from "../../mediator/declare/options.ts";
import { type Duration, toMilliseconds } from "../../mediator/time/duration.ts";
import { fail } from "../../mediator/values/result.ts";
import {
  type Consumer,
  consumer,
  CONSUMER_OPTIONS,
  type ConsumerContext,
  type ConsumerOptions,
  type EventHandler,
  type HandlerOptions,
  onEvent,
  type Outcome,
  TOO_EARLY,
} from "../declare/consumer.ts";
import { advance, type Row, SagaContext } from "./saga-step.ts";
import type { SagaTable } from "./saga-table.ts";

export type { SagaContext };

type Step<Event, State> = (event: Event, context: SagaContext<State>) => Outcome;

interface Correlation<Event> extends HandlerOptions {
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

declare module "../../mediator/dispatch/invocation.ts" {
  interface Frame {
    readonly saga?: unknown;
  }
}

declare module "../declare/consumer.ts" {
  interface Consumer {
    /** Set for a saga. */
    readonly table?: SagaTable<unknown>;
  }
}

/** A consumer that keeps state for each correlation id. Its steps hold that row's lock, so racing events take turns. */
export function saga<State>(
  name: string,
  stateTable: SagaTable<State>,
  define: (steps: SagaSteps<State>) => readonly EventHandler[],
  options: SagaOptions = {},
): Consumer {
  refuseUnknown(`The saga "${name}"`, options, { ...CONSUMER_OPTIONS, retention: true });
  const { retention = "7d", ...ofConsumer } = options;
  // Drizzle cannot check statements against a table whose column has a generic type.
  const table = stateTable as unknown as SagaTable<unknown>;
  const config = {
    table,
    retentionMs: toMilliseconds(retention),
    timeoutType: timeoutTypeOf(table),
    hearsTimeouts: false,
  };
  const load = async (id: string, { db }: ConsumerContext): Promise<Row | undefined> =>
    (await db.select().from(table).where(eq(table.id, id)).for("update"))[0];

  const events = define({
    start: (message, { by, state, type }, step) => ({
      begins: true,
      ...onEvent(message, async (event, context) => {
        const values = {
          id: by?.(event) ?? context.event.key,
          state: state(event),
          startedAt: context.use(Clock).now(),
        };
        const [row] = await context.db.insert(table).values({ ...values, status: "running", compensations: [] })
          .onConflictDoNothing().returning();
        if (row) return await advance<State>(config, row, context, (inner) => step(event, inner));
      }, { type }),
    }),
    on: (message, step, { by, type } = {}) =>
      onEvent(message, async (event, context) => {
        const row = await load(by?.(event) ?? context.event.key, context);
        if (!row) return fail("FAILED_PRECONDITION", TOO_EARLY, `No "${name}" saga has begun for this event`);
        if (row.status === "running") return await advance<State>(config, row, context, (inner) => step(event, inner));
      }, { type }),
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
  config.hearsTimeouts = events.some(({ type }) => type === config.timeoutType);
  return { ...consumer(name, events, ofConsumer), table };
}

function timeoutTypeOf(table: SagaTable<unknown>): string {
  const { schema, name } = getTableConfig(table);
  return `tenon.${schema}.${name}.Timeout`;
}
