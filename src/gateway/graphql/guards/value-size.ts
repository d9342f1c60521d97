/** Quotes, a colon and a comma. */
export const PUNCTUATION = 4;
const BYTES_OF_A_NUMBER = 8;

/** About how many bytes a value takes in JSON. */
export function sizeOf(value: unknown): number {
  if (typeof value === "string" || value instanceof Uint8Array) return value.length + PUNCTUATION;
  if (typeof value !== "object" || value === null) return BYTES_OF_A_NUMBER;
  let size = PUNCTUATION;
  if (Array.isArray(value)) { for (const item of value) size += sizeOf(item); }
  else for (const key in value) size += sizeOf(key) + sizeOf((value as Record<string, unknown>)[key]);
  return size;
}
