import type { Invocation } from "../../dispatch/invocation.ts";
import type { Cancellation } from "../../time/cancellation.ts";
import { fail, type Failed } from "../../values/result.ts";

declare module "../../dispatch/invocation.ts" {
  interface Frame {
    /** Every call of a route has one. */
    readonly exchange?: Exchange;
  }
}

/** A request's body as it arrives. One that breaks a limit or is cut off ends the exchange, and throws. */
export interface RequestBody extends AsyncIterableIterator<Uint8Array> {
  /** Hears each chunk before its reader does. */
  tap?(chunk: Uint8Array): Promise<void>;
}

export interface Incoming {
  readonly method: string;
  readonly url: string;
  readonly body: RequestBody | undefined;
  /** The `Content-Length`, or 0. */
  readonly declaredBytes: number;
  /** Why the body is refused for the length that it declares. */
  readonly oversized: Failed | undefined;
  /** The request as a handler gets it. */
  toRequest(headers: Headers, signal: AbortSignal): Request;
}

const COMPLETE = fail("CANCELLED", "OPERATION_ENDED", "The response has been sent");

/** One request to a route and its response. It outlasts the call for as long as the response's body is being sent. */
export class Exchange {
  readonly #calls: Cancellation[] = [];
  readonly #responses = new Set<Response>();
  #answered = false;

  /** `lifetime` has no deadline, and is cancelled when the exchange ends, in whichever way. */
  constructor(readonly incoming: Incoming, readonly lifetime: Cancellation) {}

  /** Lets a handler's `signal` abort when its response is broken off, which can be long after the call has ended. */
  follow({ cancellation }: Invocation): void {
    this.#calls.push(cancellation);
    this.lifetime.onCancel((failed) => failed === COMPLETE || cancellation.cancel(failed));
  }

  /** Notes what a handler has made. A response that is not sent after all must let go of its file or connection. */
  made<T>(answer: T): T {
    if (answer instanceof Response) this.#answered ? release(answer) : this.#responses.add(answer);
    return answer;
  }

  /** The call has ended, and `sent` is its response. The deadline does not hold for the body of that. */
  answer(sent: Response | undefined): void {
    this.#answered = true;
    for (const call of this.#calls) call.deadline = Infinity;
    // A behavior may have made a response that reads another one.
    for (const response of this.#responses) if (response !== sent) this.lifetime.onCancel(() => release(response));
  }

  end(failed: Failed = COMPLETE): void {
    this.lifetime.cancel(failed);
  }
}

function release({ body }: Response): void {
  if (body && !body.locked) body.cancel().catch(() => {});
}
