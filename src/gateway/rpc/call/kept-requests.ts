import { type DescMessage, type Message, toBinary } from "@bufbuild/protobuf";

const MAX_KEPT_BYTES = 1 << 20;
/** About what keeping a message costs beside its bytes. */
const OVERHEAD_BYTES = 200;
const DONE = Promise.resolve({ done: true, value: undefined } as const);

/** A stream of requests that can be read again from its start, for a call that the server did not take. */
export class KeptRequests {
  readonly #schema: DescMessage;
  readonly #source: AsyncIterator<Message>;
  #kept: Promise<IteratorResult<Message>>[] | undefined = [];
  #bytes = 0;
  #reader: object | undefined;

  constructor(schema: DescMessage, requests: AsyncIterable<Message>) {
    this.#schema = schema;
    this.#source = requests[Symbol.asyncIterator]();
  }

  get canRestart(): boolean {
    return this.#kept !== undefined;
  }

  /** Each reader replaces the one before. */
  fromStart(): AsyncIterable<Message> {
    const unread = [...this.#kept ?? []];
    const leave = (): typeof DONE => {
      if (this.#reader === reader) {
        this.#reader = undefined;
        if (!this.#kept) this.settle();
      }
      return DONE;
    };
    const reader = {
      next: () => this.#reader === reader ? unread.shift() ?? this.#pull() : DONE,
      return: leave,
      throw: leave,
    };
    this.#reader = reader;
    return { [Symbol.asyncIterator]: () => reader };
  }

  /** Says that there will be no other reader. The source is closed once the last one has left. */
  settle(): void {
    this.#kept = undefined;
    if (!this.#reader) this.#source.return?.().catch(() => {});
  }

  #pull(): Promise<IteratorResult<Message>> {
    const step = this.#source.next();
    if (!this.#kept) return step;
    this.#kept.push(step);
    // The reader meets the same errors.
    step.then(({ done, value }) => {
      if (!done) this.#bytes += toBinary(this.#schema, value).length + OVERHEAD_BYTES;
      if (this.#bytes > MAX_KEPT_BYTES) this.settle();
    }).catch(() => {});
    return step;
  }
}
