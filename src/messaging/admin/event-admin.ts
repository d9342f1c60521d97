import { fromBinary } from "@bufbuild/protobuf";
import type { Module } from "../../mediator/declare/module.ts";
import { describePayload } from "../../mediator/observe/redaction.ts";
import type { Driver } from "../../storage/drivers/driver.ts";
import { consumerName, consumersOf } from "../declare/consumer.ts";
import { fromStored } from "../envelope.ts";
import { pauseOutbox, resumeOutbox } from "../outbox/pause.ts";
import {
  type Backlog,
  type DeadLetter,
  type DeadLetterFilter,
  discardDeadLetters,
  listDeadLetters,
  readBacklog,
  replayDeadLetters,
} from "./dead-letters.ts";
import { forget } from "./forget.ts";

/** A dead letter for people. Its payload is shown without secrets, or as bytes if it cannot be read. */
interface ShownDeadLetter extends Omit<DeadLetter, "envelope">, Omit<DeadLetter["envelope"], "payload"> {
  readonly payload: string;
}

/** What an operator can do with events. Its arguments and answers are plain JSON. */
export interface EventAdmin {
  backlog(): Promise<Backlog>;
  list(filter: DeadLetterFilter & { readonly limit: number }): Promise<ShownDeadLetter[]>;
  replay(filter: DeadLetterFilter): Promise<number>;
  discard(filter: DeadLetterFilter): Promise<number>;
  /** Of a consumer that is still in the code, it forgets only the event types that have no handler. */
  forget(filter: { readonly consumer: string }): Promise<number>;
  /** These two answer how many databases they have reached. */
  pause(): Promise<number>;
  resume(): Promise<number>;
}

export function createEventAdmin(modules: readonly Module[], drivers: readonly Driver[]): EventAdmin {
  const each = <T>(run: (driver: Driver) => Promise<T>): Promise<T[]> => Promise.all(drivers.map(run));
  const sum = (numbers: readonly number[]): number => numbers.reduce((total, number) => total + number, 0);
  const consumers = new Map(
    modules.flatMap((module) => consumersOf(module).map((consumer) => [consumerName(module, consumer), consumer])),
  );

  const show = ({ envelope, ...letter }: DeadLetter): ShownDeadLetter => {
    const desc = consumers.get(letter.consumer)?.events.find(({ type }) => type === envelope.type)?.message ??
      modules.flatMap(({ emits }) => emits ?? []).find(({ typeName }) => typeName === envelope.type);
    let payload = `base64:${envelope.payload}`;
    try {
      if (desc && !envelope.unread) payload = describePayload(desc, fromBinary(desc, fromStored(envelope).payload));
    } catch {
      // That it cannot be read is why it is here.
    }
    return { ...letter, ...envelope, payload };
  };

  return {
    async backlog() {
      const backlogs = await each(readBacklog);
      const byConsumer = Map.groupBy(backlogs.flatMap((backlog) => backlog.consumers), ({ consumer }) => consumer);
      return {
        outbox: sum(backlogs.map(({ outbox }) => outbox)),
        outboxLagMs: Math.max(0, ...backlogs.map(({ outboxLagMs }) => outboxLagMs)),
        paused: backlogs.some(({ paused }) => paused),
        relaying: backlogs.some(({ relaying }) => relaying),
        delayed: sum(backlogs.map(({ delayed }) => delayed)),
        consumers: [...byConsumer].map(([consumer, rows]) => ({
          consumer,
          pending: sum(rows.map(({ pending }) => pending)),
          retrying: sum(rows.map(({ retrying }) => retrying)),
          dead: sum(rows.map(({ dead }) => dead)),
        })),
        setAside: backlogs.flatMap(({ setAside }) => setAside),
      };
    },
    list: async (filter) =>
      (await each((driver) => listDeadLetters(driver, filter, filter.limit))).flat().slice(0, filter.limit).map(show),
    replay: (filter) => each((driver) => replayDeadLetters(driver, filter)).then(sum),
    discard: (filter) => each((driver) => discardDeadLetters(driver, filter)).then(sum),
    pause: async () => (await each(pauseOutbox)).length,
    resume: async () => (await each(resumeOutbox)).length,
    forget({ consumer }) {
      const kept = consumers.get(consumer)?.events.map(({ type }) => type);
      return each((driver) => forget(driver, consumer, kept)).then(
        sum,
      );
    },
  };
}
