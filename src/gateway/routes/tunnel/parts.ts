/** The most of a body that one message carries. */
export const PART_BYTES = 64 << 10;
/** With room for the longest URL, whatever `TENON_MAX_BODY_BYTES` says. */
export const MAX_PART_BYTES = 4 * PART_BYTES;

export function* partsOf(bytes: Uint8Array, size: number): Iterable<{ data: Uint8Array }> {
  for (let start = 0; start < bytes.length; start += size) yield { data: bytes.subarray(start, start + size) };
}
