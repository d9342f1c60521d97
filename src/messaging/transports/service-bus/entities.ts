import { createHash } from "node:crypto";
import type { Subscription } from "../transport.ts";

/** What a namespace must hold for an application. */
export interface Entities {
  readonly topic: string;
  readonly subscriptions: readonly NamedSubscription[];
  /** The most that a message may have, with its properties. */
  readonly maxBytes: number;
}

export interface NamedSubscription extends Subscription {
  readonly name: string;
}

export interface EntityOptions {
  readonly prefix: string;
  /** Default: `<prefix>.events`. */
  readonly topic?: string;
  readonly maxBytes: number;
}

/** How long the sessions of an instance that has vanished stay locked. */
export const LOCK_DURATION = "PT30S";
/** The most that the portal offers. Only a lost lock counts, and the event is not at fault for that. */
export const MAX_DELIVERY_COUNT = 2000;
/** The rule that a subscription gets if it is created without one. It takes every message. */
export const CATCH_ALL = "$Default";

const MAX_NAME_LENGTH = 50;
const HASH_LENGTH = 12;

export function entitiesFor(subscriptions: readonly Subscription[], options: EntityOptions): Entities {
  const { prefix, topic = `${prefix}.events`, maxBytes } = options;
  const named = subscriptions.filter(({ types }) => types.length > 0)
    .map((each) => ({ ...each, types: [...new Set(each.types)], name: entityName(`${prefix}.${each.consumer}`) }));
  return { topic, subscriptions: named, maxBytes };
}

/**
 * A name for a subscription or a rule. The service takes 50 characters of a few kinds, and ignores their case, so any
 * other text keeps its end, which tells most, and gets a hash of the whole.
 */
export function entityName(text: string): string {
  if (text.length <= MAX_NAME_LENGTH && /^[a-z\d]([a-z\d._-]*[a-z\d])?$/.test(text)) return text;
  const end = text.replace(/[^\w.-]/g, "-").slice(HASH_LENGTH + 1 - MAX_NAME_LENGTH).replace(/^[._-]+/, "");
  return [end, createHash("sha256").update(text).digest("hex").slice(0, HASH_LENGTH)].filter(Boolean).join("-");
}

/** A type in the SQL of a rule. */
export function sqlText(type: string): string {
  return `'${type.replaceAll("'", "''")}'`;
}

/** The size to give a topic, if it is above the 1 MiB that one of the Premium tier has by itself. */
export function largeMessageKilobytes({ maxBytes }: Entities): number | undefined {
  return maxBytes > 1 << 20 ? Math.ceil(maxBytes / 1024) : undefined;
}
