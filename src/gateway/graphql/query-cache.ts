import type { DocumentNode } from "graphql";
import { LRUCache } from "lru-cache";

/** Roughly what a parsed query takes for each character of its text. */
export const BYTES_PER_CHARACTER = 60;

/** A cache of what takes about the room of its text. It gets an eighth of `cacheBytes`. */
export function textCache<T extends NonNullable<unknown>>(
  cacheBytes: number,
  sizeOf: (value: T, key: string) => number,
): LRUCache<string, T> {
  return new LRUCache({ maxSize: Math.ceil(cacheBytes / 8), sizeCalculation: sizeOf });
}

/** Where Yoga keeps what it has parsed, or failed to. */
export function parserCaches(
  cacheBytes: number,
): { documentCache: LRUCache<string, DocumentNode>; errorCache: LRUCache<string, Error> } {
  return {
    documentCache: new LRUCache({
      maxSize: cacheBytes,
      sizeCalculation: (_document, text) => 1024 + text.length * BYTES_PER_CHARACTER,
    }),
    errorCache: textCache(cacheBytes, (_error, text) => 4096 + text.length),
  };
}
