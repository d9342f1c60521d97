import { createHash } from "node:crypto";
import { sourceOf } from "./write.ts";

/** At 3 bytes each, this many characters fit into any index and into a saga's id. */
const MAX_LENGTH = 340;
const KEPT_LENGTH = 100;

/** An event's id in the inbox. An id is unique only within its source, but Tenon's own are so everywhere. */
export function inboxId(source: string, id: string, type: string): string {
  return fitted(source === sourceOf(type) ? id : `${source.replace(/[%#]/g, encodeURIComponent)}#${id}`);
}

/** Text that can be stored and indexed, and still differs wherever the given text does. */
export function fitted(text: string, fits: boolean = text.length <= MAX_LENGTH): string {
  if (fits && text.isWellFormed() && !text.includes("\0")) return text;
  return `${text.slice(0, KEPT_LENGTH).toWellFormed().replaceAll("\0", "\uFFFD")}~${digest(text)}`;
}

/** A key is kept whenever `emit` would keep it, so that both sides' events of one key are in one order. */
export function fittedKey(key: string): string {
  return fitted(key, key.length <= MAX_LENGTH || new TextEncoder().encode(key).length <= 1024);
}

export function digest(value: unknown, bytes: Uint8Array = new Uint8Array()): string {
  return createHash("sha256").update(JSON.stringify(value)).update(bytes).digest("hex").slice(0, 32);
}
