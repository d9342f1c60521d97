/** What `Transport.publish` rejects with when the broker will never take one event of the batch. */
export class UnsendableEvent extends Error {
  override readonly name = "UnsendableEvent";
  readonly eventId: string;
  readonly reason: string;

  /** `reason` reads as an answer of `Transport.refuses` does. */
  constructor({ id, type }: { readonly id: string; readonly type: string }, reason: string) {
    super(`${type} ${id} cannot be sent: ${reason}`);
    this.eventId = id;
    this.reason = reason;
  }
}

/** The reason for an event above a limit, such as `tooLarge(bytes, 1048576, "the max_payload of NATS")`. */
export function tooLarge(bytes: number, limit: number, whose: string): string | undefined {
  return bytes > limit ? `it has ${bytes} bytes as a message, and ${whose} is ${limit}` : undefined;
}
