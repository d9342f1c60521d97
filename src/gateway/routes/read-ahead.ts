import { joined } from "../../mediator/values/bytes.ts";

type Step = IteratorResult<Uint8Array>;

const MAX_BYTES = 64 << 10;
const MAX_CHUNKS = 64;

/**
 * All of a body, if it is there already: in one chunk, or in a few small ones. Otherwise its chunks from the start.
 * With `waits`, what is small is waited for.
 */
export async function readAhead(
  source: AsyncIterator<Uint8Array>,
  waits = false,
): Promise<Uint8Array<ArrayBuffer> | AsyncIterator<Uint8Array>> {
  const chunks: Uint8Array[] = [];
  const late = Promise.withResolvers<undefined>();
  const timer = waits ? undefined : setTimeout(() => late.resolve(undefined));
  let pending: Promise<Step> | undefined;
  try {
    for (let size = 0; chunks.length < 2 || (size <= MAX_BYTES && chunks.length < MAX_CHUNKS);) {
      const step = await Promise.race([pending = source.next(), late.promise]);
      if (!step) break;
      if (step.done) return joined(chunks);
      pending = undefined;
      chunks.push(step.value);
      size += step.value.length;
    }
  } finally {
    clearTimeout(timer);
  }
  return {
    next(): Promise<Step> {
      if (chunks.length > 0) return Promise.resolve({ value: chunks.shift()! });
      const step = pending ?? source.next();
      pending = undefined;
      return step;
    },
  };
}
