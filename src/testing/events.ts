import { type DescMessage, toBinary } from "@bufbuild/protobuf";
import type { Runtime } from "../host/composition/runtime.ts";
import { sleep } from "../mediator/time/sleep.ts";
import { buildMessage } from "../mediator/values/messages.ts";
import { listDeadLetters } from "../messaging/admin/dead-letters.ts";
import type { HandlerOptions } from "../messaging/declare/consumer.ts";
import { EventId, toJsonParameter, toStored } from "../messaging/envelope.ts";
import { type EmitOptions, keyOf } from "../messaging/outbox/outbox.ts";
import type { Driver } from "../storage/drivers/driver.ts";

const SETTLE_LIMIT_MS = 30_000;

function driversOf(runtimes: readonly Runtime[]): Driver[] {
  return runtimes.filter(({ buses }) => buses.length > 0).flatMap(({ storage }) =>
    storage.databases.map(({ driver }) => driver)
  );
}

/** Works until nothing is on its way. Retries do not wait, and a dead letter that is not in `known` is thrown. */
export async function settle(runtimes: readonly Runtime[], known: Set<string>): Promise<void> {
  const drivers = driversOf(runtimes);
  const hurry = "update tenon.inbox set due_at = now() where attempts > 0 and due_at > now()";
  for (const end = Date.now() + SETTLE_LIMIT_MS;; await sleep(0)) {
    for (const { mediator } of runtimes) await mediator.drain();
    let busy = false;
    for (const bus of runtimes.flatMap(({ buses }) => buses)) busy = await bus.settle() || busy;
    if (!busy) break;
    if (Date.now() > end) throw new Error("The events have not settled. Do two consumers keep answering each other?");
    for (const driver of drivers) await driver.write({ sql: hurry, params: [] });
  }
  for (const { mediator } of runtimes) await mediator.drain();

  for (const driver of drivers) {
    for (const { consumer, envelope, error, diedAt } of await listDeadLetters(driver, {}, 1000)) {
      const id = `${consumer} ${envelope.id} ${diedAt}`;
      if (known.has(id)) continue;
      known.add(id);
      throw new Error(`${consumer} gave up on ${envelope.type}: ${error}`);
    }
  }
}

/** Puts an event into the outbox as if a module had emitted it. */
export async function inject(
  runtimes: readonly Runtime[],
  desc: DescMessage,
  fields: unknown,
  options: Pick<EmitOptions, "key"> & HandlerOptions & { readonly tenant: string; readonly now: Date },
): Promise<void> {
  const [driver] = driversOf(runtimes);
  if (!driver) throw new Error("No module of this test emits or consumes events.");
  const message = buildMessage(desc, fields);
  const id = EventId.create();
  const envelope = {
    id,
    type: options.type ?? desc.typeName,
    key: keyOf(desc, message, options) || id,
    tenant: options.tenant,
    requestId: crypto.randomUUID(),
    emittedAt: options.now.toISOString(),
    payload: toBinary(desc, message),
  };
  await driver.write({
    sql: "insert into tenon.outbox (envelope) values ($1::text::jsonb)",
    params: [toJsonParameter(toStored(envelope))],
  });
}
