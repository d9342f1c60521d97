import type { DescMessage } from "@bufbuild/protobuf";
import type { Invocation } from "../mediator/dispatch/invocation.ts";
import type { ChangeFeed } from "./change-feed.ts";
import type { EventBus } from "./event-bus.ts";
import { declaredEvent, type EmitOptions, keyField, seal } from "./outbox/outbox.ts";

export interface Messaging {
  readonly bus: EventBus | undefined;
  readonly feed: ChangeFeed;
}

/** What messaging adds to every context. `messagingOf` finds the parts of a module's database, if it has one. */
export function messagingExtensions(
  messagingOf: (module: string) => Messaging | undefined,
): Record<string, (invocation: Invocation) => unknown> {
  const feedOf = ({ operation: { module } }: Invocation): ChangeFeed => {
    const feed = messagingOf(module)?.feed;
    if (!feed) {
      throw new Error(`Module "${module}" follows or announces changes, which needs a database. Give it migrations.`);
    }
    return feed;
  };
  const warned = new Set<string>();
  const warnOfNoKey = (invocation: Invocation, { typeName }: DescMessage): void => {
    if (warned.has(typeName)) return;
    warned.add(typeName);
    invocation.log.warn(
      `${typeName} has no key, so consumers get it in any order. Make its first field an id, or give emit a key, ` +
        "which is null if the order does not matter.",
    );
  };
  return {
    emit: (invocation) => (event: DescMessage, fields: unknown, options?: EmitOptions) => {
      const outgoing = seal(invocation, declaredEvent(invocation, event), fields, options);
      if (options?.key === undefined && !keyField(event)) warnOfNoKey(invocation, event);
      messagingOf(invocation.operation.module)!.bus!.emit(invocation, outgoing);
    },
    announce: (invocation) => (topic: string) => feedOf(invocation).announce(invocation, topic),
    changes: (invocation) => (topic: string) => feedOf(invocation).follow(invocation, topic),
    event: ({ frame }) => frame.event,
    saga: ({ frame }) => frame.saga,
  };
}
