import type { DescMessage, MessageShape } from "@bufbuild/protobuf";
import { base64Decode, base64Encode } from "@bufbuild/protobuf/wire";
import { StringValueSchema } from "@bufbuild/protobuf/wkt";
import { eq, inArray, lt } from "drizzle-orm";
import { Clock } from "../../mediator/declare/dependency.ts";
import type { Invocation } from "../../mediator/dispatch/invocation.ts";
import type { Duration } from "../../mediator/time/duration.ts";
import type { Init } from "../../mediator/values/messages.ts";
import { isFailed, type Result } from "../../mediator/values/result.ts";
import type { Statement } from "../../storage/drivers/driver.ts";
import type { ConsumerContext, Outcome } from "../declare/consumer.ts";
import { declaredEvent, type EmitOptions, type Outgoing, seal } from "../outbox/outbox.ts";
import type { SagaTable } from "./saga-table.ts";

/** One run of a saga. What a step changes here is stored in the step's transaction. */
export interface Saga<State> {
  readonly id: string;
  state: State;
  /** Runs the `onTimeout` step after this long, unless the saga has ended by then. It replaces an earlier timeout. */
  timeout(after: Duration): void;
  /** Remembers an event to emit if the saga is compensated. Its key is chosen as by `emit`, or else is the saga's id. */
  undoWith<D extends DescMessage>(event: D, fields: Init<MessageShape<D>>, options?: Pick<EmitOptions, "key">): void;
  complete(): void;
  /** Ends the saga, and emits the events given to `undoWith`, the last first. */
  compensate(): void;
}

export interface SagaContext<State> extends ConsumerContext {
  readonly saga: Saga<State>;
}

export type Row = SagaTable<unknown>["$inferSelect"];

interface Config {
  readonly table: SagaTable<unknown>;
  readonly retentionMs: number;
  readonly timeoutType: string;
  readonly hearsTimeouts: boolean;
}

/** Runs a step, and stores what it did to its saga. */
export async function advance<State>(
  { table, retentionMs, timeoutType, hearsTimeouts }: Config,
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
      if (!hearsTimeouts) throw new Error("This saga sets a timeout, but has no onTimeout step. Add one.");
      const sealed = seal(invocation, StringValueSchema, { value: row.id }, { key: row.id, after });
      timeout = { ...sealed, envelope: { ...sealed.envelope, type: timeoutType } };
    },
    undoWith(event, fields, options) {
      const { id, type, key, payload } = seal(invocation, declaredEvent(invocation, event), fields, options).envelope;
      compensations.push({ type, key: key === id ? row.id : key, payload: base64Encode(payload) });
    },
    complete: () => void (status = "completed"),
    compensate: () => void (status = "compensated"),
  };
  const outcome = await step(invocation.derive({ saga }).context as SagaContext<State>);
  if (isFailed(outcome)) return outcome;

  const { db } = context;
  const send = invocation.frame.send!;
  const atCommit = (statement: Statement): Promise<void> => invocation.frame.atCommit!(invocation, statement);
  const now = context.use(Clock).now();
  const ended = status !== "running";
  if (row.timeoutId && (ended || timeout)) {
    await atCommit({ sql: "delete from tenon.delayed where id = $1", params: [row.timeoutId] });
  }
  if (timeout && !ended) send(invocation, timeout);
  for (const { payload, ...rest } of status === "compensated" ? compensations.toReversed() : []) {
    const { envelope } = seal(invocation, StringValueSchema, {});
    send(invocation, { envelope: { ...envelope, ...rest, payload: base64Decode(payload) }, dueAt: undefined });
  }
  const timeoutId = ended ? null : timeout?.envelope.id ?? row.timeoutId;
  const changes = { status, state: saga.state, compensations, timeoutId, finishedAt: ended ? now : null };
  await atCommit(db.update(table).set(changes).where(eq(table.id, row.id)).toSQL());
  if (!ended) return;
  // Each end prunes a few older ones. That keeps up with any rate, and needs no list of tenants.
  const expired = db.select({ id: table.id }).from(table).where(
    lt(table.finishedAt, new Date(now.getTime() - retentionMs)),
  )
    .limit(10).for("update", { skipLocked: true });
  await atCommit(db.delete(table).where(inArray(table.id, expired)).toSQL());
}
