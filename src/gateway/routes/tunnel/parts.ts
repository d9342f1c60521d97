/**
 * The most of a body that one message carries. With its frames, that is 64 KiB of an HTTP/1.1 request. For each chunk
 * that is read, Deno's server takes that much from the socket, so other sizes would pile up before a slow handler.
 */
export const PART_BYTES = 65_519;
/** With room for the longest URL, whatever `TENON_MAX_BODY_BYTES` says. */
export const MAX_PART_BYTES = 256 << 10;
/** How long bytes wait for more to fill their part. */
const PATIENCE_MS = 50;

export function* partsOf(bytes: Uint8Array, size: number): Iterable<{ data: Uint8Array }> {
  for (let start = 0; start < bytes.length; start += size) yield { data: bytes.subarray(start, start + size) };
}

/** A body in full parts, as far as it comes fast enough. */
export async function* filledParts(
  chunks: AsyncIterator<Uint8Array> | Iterator<Uint8Array>,
): AsyncIterable<{ data: Uint8Array }> {
  let rest: Uint8Array = new Uint8Array();
  let pending: Promise<IteratorResult<Uint8Array>> | undefined;
  for (let ended = false; !ended;) {
    const part = new Uint8Array(PART_BYTES);
    const due = Promise.withResolvers<undefined>();
    let timer: ReturnType<typeof setTimeout> | undefined;
    let size = 0;
    try {
      while (size < PART_BYTES && !ended) {
        if (rest.length === 0) {
          if (size > 0) timer ??= setTimeout(() => due.resolve(undefined), PATIENCE_MS);
          const step = await Promise.race([due.promise, pending ??= Promise.resolve(chunks.next())]);
          if (!step) break;
          pending = undefined;
          if (step.done) ended = true;
          else rest = step.value;
        }
        const taken = rest.subarray(0, PART_BYTES - size);
        part.set(taken, size);
        size += taken.length;
        rest = rest.subarray(taken.length);
      }
    } finally {
      clearTimeout(timer);
    }
    if (size > 0) yield { data: part.subarray(0, size) };
  }
}
