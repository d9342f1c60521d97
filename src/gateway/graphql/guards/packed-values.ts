import type { DescMessage } from "@bufbuild/protobuf";
import { FailureError } from "../../../mediator/values/result.ts";
import { checkBinary, MALFORMED, type MessageLimits, tooManyValues } from "../../intake/body/message-size.ts";

/** Unpacking copies the bytes, again for each `Any` around them. */
const BYTES_PER_VALUE = 1024;

/** Counts the values of a request that its JSON holds as one text: a mask's paths, and the content of an `Any`. */
export class PackedValues {
  readonly #limits: MessageLimits;
  readonly #tally = { count: 0 };

  constructor(limits: MessageLimits) {
    this.#limits = limits;
  }

  /** @throws FailureError */
  add(count: number): void {
    const { values } = this.#limits;
    if ((this.#tally.count += count) > values) throw new FailureError(tooManyValues(values));
  }

  /** @throws FailureError. Whether the bytes are well formed is for the decoder to say. */
  addMessage(desc: DescMessage, bytes: Uint8Array, depth: number): void {
    this.add(Math.floor(bytes.length / BYTES_PER_VALUE));
    const refused = checkBinary(desc, bytes, this.#limits, this.#tally, depth);
    if (refused && refused !== MALFORMED) throw new FailureError(refused);
  }
}
