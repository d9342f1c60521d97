import { writeInstant } from "./instants.ts";

const TOKEN = /[{}]|"([^"\\]*(?:\\.[^"\\]*)*)"|[^{},"]+/gs;

/** Reads an array as PostgreSQL prints it. Drizzle's reader drops backslashes, and takes NULL for a word. */
export function readArray(text: string): unknown[] {
  const open: unknown[][] = [[]];
  // Bounds may come first, as in [0:1]={a,b}.
  for (const [token, quoted] of text.slice(text.indexOf("{")).matchAll(TOKEN)) {
    if (token === "{") open.push([]);
    else {
      const item = token === "}" ? open.pop() : token === "NULL" ? null : quoted?.replace(/\\(.)/gs, "$1") ?? token;
      open.at(-1)!.push(item);
    }
  }
  return open[0][0] as unknown[];
}

/** Writes an array for PostgreSQL. Drizzle's writer makes an item of each byte, and quotes only strings. */
export function writeArray(items: readonly unknown[]): string {
  return `{${Array.from(items, writeItem).join()}}`;
}

function writeItem(item: unknown): string {
  if (item === null || item === undefined) return "NULL";
  return Array.isArray(item) ? writeArray(item) : `"${textOf(item).replace(/["\\]/g, "\\$&")}"`;
}

function textOf(item: NonNullable<unknown>): string {
  if (item instanceof Uint8Array) return `\\x${item.toHex()}`;
  if (item instanceof Date) return writeInstant(item);
  const hasNoText = typeof item === "object" &&
    (item.toString ?? Object.prototype.toString) === Object.prototype.toString;
  return hasNoText ? JSON.stringify(item) : String(item);
}
