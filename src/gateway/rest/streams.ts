import type { ResultStream } from "../../mediator/dispatch/streams.ts";
import { type Failed, FailureError, type Result } from "../../mediator/values/result.ts";
import type { Binding } from "./bindings.ts";
import { httpBodyOf, rawResponse } from "./respond.ts";

/** How long the status waits for the first item, which may be a refusal. A client cannot go on until it has one. */
const FIRST_ITEM_MS = 1000;
/** Proxies close a connection that is silent for long. */
const HEARTBEAT_MS = 12_000;
/** The id after a stream's last item. `EventSource` connects again with it, and stops when that is answered with 204. */
export const ENDED = "end";

type Step = IteratorResult<Result<unknown>>;

export interface Streaming {
  readonly binding: Binding;
  write(item: unknown): string;
  /** The body that a failure would have had as a response. */
  describe(failed: Failed): Promise<string>;
  hide(error: unknown): Failed;
}

const encoder = new TextEncoder();

/** A stream as server-sent events, or as the bytes of its `HttpBody` items. Or its failure, if that comes first. */
export async function streamResponse(stream: ResultStream, streaming: Streaming): Promise<Response | Failed> {
  const { binding, hide } = streaming;
  const items = stream[Symbol.asyncIterator]();
  const read = (): Promise<Step> => items.next().catch((error) => ({ value: hide(error) }));
  const pending = read();
  // Bytes need the first item for their type.
  const first = await (binding.rawResponse ? pending : within(pending, FIRST_ITEM_MS));
  if (first && !first.done && !first.value.ok) return first.value;
  let unread: Promise<Step> | undefined = pending;
  const source: Source = {
    next: () => {
      const step = unread ?? read();
      unread = undefined;
      return step;
    },
    leave: () => void items.return?.(),
  };
  if (!binding.rawResponse) {
    const headers = { "content-type": "text/event-stream", "cache-control": "no-store", "x-accel-buffering": "no" };
    return new Response(events(source, streaming, first === undefined), { headers });
  }
  try {
    const type = first?.value?.ok ? httpBodyOf(binding, first.value.value).contentType : undefined;
    return rawResponse(bytes(source, binding), 200, type);
  } catch (error) {
    source.leave();
    throw error;
  }
}

interface Source {
  next(): Promise<Step>;
  leave(): void;
}

function within<T>(promise: Promise<T>, ms: number): Promise<T | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(undefined), ms);
    promise.then((value) => (clearTimeout(timer), resolve(value)));
  });
}

function events(source: Source, { write, describe, hide }: Streaming, silent: boolean): ReadableStream<Uint8Array> {
  let left = false;
  let heartbeat: ReturnType<typeof setInterval> | undefined;
  const send = (queue: ReadableStreamDefaultController, text: string): void => queue.enqueue(encoder.encode(text));
  return new ReadableStream({
    // Some runtimes send the headers only with the first bytes.
    start: (queue) => silent ? send(queue, ":\n\n") : undefined,
    async pull(queue): Promise<void> {
      heartbeat = setInterval(() => queue.desiredSize! >= 0 && send(queue, ":\n\n"), HEARTBEAT_MS);
      const step = await source.next();
      clearInterval(heartbeat);
      if (left) return;
      let failed = step.done || step.value.ok ? undefined : step.value;
      try {
        if (!step.done && step.value.ok) return send(queue, `data: ${write(step.value.value)}\n\n`);
      } catch (error) {
        failed = hide(error);
        source.leave();
      }
      const lines = failed && (await describe(failed)).split(/\r\n?|\n/).map((line) => `data: ${line}\n`);
      if (left) return;
      send(queue, lines ? `event: error\n${lines.join("")}\n` : `id: ${ENDED}\n\n`);
      queue.close();
    },
    cancel(): void {
      left = true;
      clearInterval(heartbeat);
      source.leave();
    },
  }, { highWaterMark: 0 });
}

/** Bytes have no place for a failure, so one breaks the response off, and it cannot pass for the whole. */
function bytes(source: Source, binding: Binding): ReadableStream<Uint8Array> {
  let left = false;
  return new ReadableStream({
    async pull(queue): Promise<void> {
      for (let step = await source.next(); !left; step = await source.next()) {
        if (step.done) return queue.close();
        if (!step.value.ok) return queue.error(new FailureError(step.value));
        const { data } = httpBodyOf(binding, step.value.value);
        if (data.length > 0) return queue.enqueue(data);
      }
    },
    cancel(): void {
      left = true;
      source.leave();
    },
  }, { highWaterMark: 0 });
}
