import type { DocumentNode } from "graphql";
import type { Plugin } from "graphql-yoga";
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

/** Yoga keeps a query's errors for as long as the query, and they can take far more room than it does. */
export function useOnlyValidQueries({ documentCache }: ReturnType<typeof parserCaches>): Plugin {
  return {
    onValidate: () => ({ valid, context }) => void (valid || documentCache.delete(context.params.query!)),
  };
}
