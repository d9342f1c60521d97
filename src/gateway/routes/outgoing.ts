import { DEFAULT_TENANT, type Origin } from "../../mediator/dispatch/caller.ts";
import { onCallerEnd } from "../../mediator/features/deadline/caller-end.ts";
import type { Exchange } from "../../mediator/features/routes/exchange.ts";
import { headersToSend, isEventStream } from "../../mediator/features/routes/responses.ts";
import { CANCELLED } from "../../mediator/time/cancellation.ts";
import { toBytes } from "../../mediator/values/bytes.ts";
import { type Failed, FailureError, isFailed } from "../../mediator/values/result.ts";
import { SHUTTING_DOWN } from "../intake/admission.ts";
import type { Intake } from "../intake/intake.ts";
import { readAhead } from "./read-ahead.ts";

/** A route's response, ready to be sent. */
export interface Outgoing {
  readonly status: number;
  readonly headers: Headers;
  readonly body: Uint8Array<ArrayBuffer> | ReadableStream<Uint8Array> | null;
}

interface Sending {
  readonly intake: Intake;
  readonly exchange: Exchange;
  readonly origin: Origin;
  /** The route's, for the log. */
  readonly name: string;
  /** The request's, of which the rest is discarded when the exchange ends. */
  readonly body: { readonly gone?: Promise<void> } | undefined;
}

/** A body that is a stream ends the exchange when it ends. A response that cannot even begin is a failure. */
export async function toOutgoing(response: Response, sending: Sending): Promise<Outgoing | Failed> {
  const { intake, exchange: { incoming, lifetime }, origin, name } = sending;
  const { status } = response;
  const headers = guarded(headersToSend(response), origin);
  const reader = response.body?.getReader();
  if (!reader) return { status, headers, body: null };
  lifetime.onCancel((failed) => reader.cancel(new FailureError(failed)).catch(() => {}));

  const next = async (): Promise<IteratorResult<Uint8Array>> => {
    try {
      const { done, value } = await reader.read();
      // A cancelled reader is done too, and what it has given must not pass for the whole.
      lifetime.throwIfCancelled();
      return done ? { done, value: undefined } : { value: toBytes(value) };
    } catch (error) {
      const failed = lifetime.check() ??
        (error instanceof FailureError
          ? error.failed
          : intake.hide(error, origin.requestId, `The response of ${name} broke off`));
      throw new FailureError(failed);
    }
  };
  const events = isEventStream(headers);
  const body = events ? { next } : await readAhead({ next }).catch((error: FailureError) => error.failed);
  if (isFailed(body)) return body;
  if (body instanceof Uint8Array) headers.set("content-length", String(body.length));
  if (incoming.method === "HEAD") return { status, headers, body: null };
  if (body instanceof Uint8Array) return { status, headers, body };
  return (events ? holdOpen(sending) : undefined) ?? { status, headers, body: streamOf(body, sending, events) };
}

function guarded(headers: Headers, { caller, tenant }: Origin): Headers {
  headers.set("x-content-type-options", "nosniff");
  if (headers.has("set-cookie")) headers.set("cache-control", "no-store");
  // A cache in between knows neither the caller nor the tenant.
  if ((caller || tenant !== DEFAULT_TENANT) && !headers.has("cache-control")) headers.set("cache-control", "private");
  return headers;
}

/** Counts a stream of events as open, and ends it when the server stops or its caller's token does. */
function holdOpen({ intake: { streams, stopping, sessions }, exchange, origin }: Sending): Failed | undefined {
  const release = streams.take();
  if (!release) return streams.full;
  const stop = (): void => exchange.end(SHUTTING_DOWN);
  const unwatch = onCallerEnd(origin.caller, sessions, (failed) => exchange.end(failed));
  stopping.addEventListener("abort", stop);
  exchange.lifetime.onCancel(() => (release(), unwatch(), stopping.removeEventListener("abort", stop)));
  if (stopping.aborted) stop();
}

/** Events end in the ordinary way whatever has happened, so that their client connects again. Others are broken off. */
function streamOf(chunks: AsyncIterator<Uint8Array>, { exchange, body }: Sending, events: boolean): ReadableStream {
  let [open, left] = [true, false];
  return new ReadableStream({
    start(queue): void {
      exchange.lifetime.onCancel((failed) => {
        if (open) events ? queue.close() : queue.error(new FailureError(failed));
        open = false;
      });
    },
    async pull(queue): Promise<void> {
      const step = await chunks.next().catch((error: FailureError) => exchange.end(error.failed));
      if (!step || !open) return;
      if (!step.done) return queue.enqueue(step.value);
      open = false;
      exchange.end();
      // A browser reads nothing until it has sent all, and Deno can stop taking that once a streamed response has ended.
      await body?.gone;
      if (!left) queue.close();
    },
    cancel(): void {
      [open, left] = [false, true];
      exchange.end(CANCELLED);
    },
  }, { highWaterMark: 0 });
}
