import {
  type DescField,
  type DescMessage,
  type Message,
  type MessageShape,
  ScalarType,
  toBinary,
} from "@bufbuild/protobuf";
import { Clock, type Dependency, dependency } from "../../mediator/declare/dependency.ts";
import type { Invocation } from "../../mediator/dispatch/invocation.ts";
import { type Duration, toMilliseconds } from "../../mediator/time/duration.ts";
import { type AnyMessage, buildMessage, type Init } from "../../mediator/values/messages.ts";
import type { Driver } from "../../storage/drivers/driver.ts";
import { runAtCommit } from "../../storage/session/statements.ts";
import { type Envelope, EventId, storable, toJsonParameter, toStored } from "../envelope.ts";

export interface EmitOptions {
  /** Events of one key keep their order, and `null` asks for none. Default: the first field, if it is an id. */
  readonly key?: string | null;
  /** Holds the event back for this long, or until this time. */
  readonly after?: Duration | Date;
}

export type Emit = <D extends DescMessage>(event: D, fields: Init<MessageShape<D>>, options?: EmitOptions) => void;

declare module "../../mediator/declare/context.ts" {
  interface CommandContext {
    /** Stores an event in the command's transaction. It is delivered if, and only if, the command commits. */
    readonly emit: Emit;
  }
}

export interface Outgoing {
  readonly envelope: Envelope;
  readonly dueAt: Date | undefined;
}

/** A key is also a saga's id, and PostgreSQL indexes no more than 2,704 bytes of a row. */
const MAX_KEY_BYTES = 1024;
const utf8 = new TextEncoder();

export const MaxEventBytes: Dependency<number> = dependency("MaxEventBytes", {
  create(): never {
    throw new Error("The host provides the limit on an event's size.");
  },
});

/** Says why the transport of a module would never take an event. */
export const Refusals: Dependency<(module: string, envelope: Envelope) => string | undefined> = dependency("Refusals", {
  create(): never {
    throw new Error("The host provides the transports' limits.");
  },
});

export function declaredEvent(invocation: Invocation, event: DescMessage): DescMessage {
  const { name, emits } = invocation.dispatch.endpoint.module;
  if (emits?.some(({ typeName }) => typeName === event.typeName)) return event;
  throw new Error(
    `Module "${name}" emits ${event.typeName} but does not list it. Add ${event.name}Schema to its emits.`,
  );
}

const NOT_IDS = [ScalarType.BOOL, ScalarType.BYTES, ScalarType.FLOAT, ScalarType.DOUBLE];

/** An event's first field, if that is a string or an integer named `id` or `..._id`. */
export function keyField({ fields: [first] }: DescMessage): DescField | undefined {
  const plain = first?.fieldKind === "scalar" && !first.oneof && !NOT_IDS.includes(first.scalar);
  return plain && /^id$|I[dD]$/.test(first.localName) ? first : undefined;
}

/** Empty for an event that needs no order. */
export function keyOf(desc: DescMessage, message: Message, { key }: EmitOptions): string {
  if (key !== undefined) return key ?? "";
  const field = keyField(desc);
  return String((field && (message as AnyMessage)[field.localName]) ?? "");
}

/** An event of the current call, ready to be stored. It throws for one that could never be sent. */
export function seal(invocation: Invocation, desc: DescMessage, fields: unknown, options: EmitOptions = {}): Outgoing {
  const message = buildMessage(desc, fields);
  const id = EventId.create();
  const key = storable(keyOf(desc, message, options)) || id;
  const payload = toBinary(desc, message);
  if (key.length * 3 > MAX_KEY_BYTES && utf8.encode(key).length > MAX_KEY_BYTES) {
    throw new RangeError(`The key of ${desc.typeName} is too large: it has more than ${MAX_KEY_BYTES} bytes in UTF-8.`);
  }
  const maxBytes = invocation.context.use(MaxEventBytes);
  if (payload.length > maxBytes) {
    throw new RangeError(
      `${desc.typeName} is too large: it has ${payload.length} bytes, and TENON_EVENTS_MAX_BYTES is ${maxBytes}.`,
    );
  }
  const { after } = options;
  const now = invocation.context.use(Clock).now();
  const dueAt = after === undefined || after instanceof Date ? after : new Date(now.getTime() + toMilliseconds(after));
  if (dueAt && Number.isNaN(dueAt.getTime())) {
    throw new RangeError(`${desc.typeName} is held back until an invalid date.`);
  }
  const { tenant, requestId, traceparent } = invocation.dispatch.origin;
  const type = desc.typeName;
  const envelope = { id, type, key, tenant, requestId, traceparent, emittedAt: now.toISOString(), payload };
  const refusal = invocation.context.use(Refusals)(invocation.operation.module, envelope);
  if (refusal) throw new RangeError(`${type} cannot be sent: ${refusal}.`);
  return { envelope, dueAt };
}

/** Writes events as the last step of their command, so that their order is that of commands which lock the same row. */
export async function writeOutgoing(
  driver: Driver,
  events: readonly Outgoing[],
  invocation: Invocation,
): Promise<void> {
  const query = (sql: string, ...params: unknown[]): Promise<void> => runAtCommit(driver, invocation, { sql, params });
  const now = events.filter(({ dueAt }) => !dueAt).map(({ envelope }) => toStored(envelope));
  const later = events.filter(({ dueAt }) => dueAt).map(({ envelope, dueAt }) => ({
    dueAt,
    envelope: toStored(envelope),
  }));
  if (now.length === 1) {
    await query("insert into tenon.outbox (envelope) values ($1::text::jsonb)", toJsonParameter(now[0]));
  }
  if (now.length > 1) {
    await query(
      `insert into tenon.outbox (envelope)
       select envelope from jsonb_array_elements($1::text::jsonb) with ordinality as e (envelope, n) order by n`,
      toJsonParameter(now),
    );
  }
  if (later.length > 0) {
    await query(
      `insert into tenon.delayed (id, due_at, envelope)
       select item -> 'envelope' ->> 'id', (item ->> 'dueAt')::timestamptz, item -> 'envelope'
         from jsonb_array_elements($1::text::jsonb) as item`,
      toJsonParameter(later),
    );
  }
}

/** Moves delayed events whose time has come into the outbox. Answers how many. */
export async function releaseDelayed(driver: Driver, now: Date, limit: number): Promise<number> {
  const sql = `
    with due as (
      delete from tenon.delayed
       where id in (select id from tenon.delayed where due_at <= $1 order by due_at, id limit $2 for update skip locked)
      returning id, due_at, envelope)
    insert into tenon.outbox (envelope) select envelope from due order by due_at, id returning 1`;
  return (await driver.write({ sql, params: [now.toISOString(), limit] })).length;
}
