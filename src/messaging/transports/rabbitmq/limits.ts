import type { ChannelModel } from "amqplib";
import { Buffer } from "node:buffer";
import type { Envelope } from "../../envelope.ts";
import { tooLarge } from "../unsendable.ts";
import { propertiesOf } from "./messages.ts";

/** How RabbitMQ closes a channel over a message's body. It tells of its limit in no other way. */
export const OVERSIZED = /message size \d+ is larger than (?:configured )?max size (\d+)/;

const MAX_ROUTING_KEY = 255;
/** amqplib writes the headers into a buffer of this size. */
const MAX_HEADER_FRAME = 65_536;

/** What the broker takes, as far as the publisher's connections have found out. */
export class Limits {
  #frameMax = MAX_HEADER_FRAME;
  #bodyMax = Infinity;
  #isFresh = false;

  connected(model: ChannelModel): void {
    const { frameMax } = model.connection as { frameMax?: number };
    this.#frameMax = Math.min(frameMax || Infinity, MAX_HEADER_FRAME);
    // A refusal ends the connection. After any other end, the broker may be back with a higher limit.
    if (!this.#isFresh) this.#bodyMax = Infinity;
    this.#isFresh = false;
  }

  readonly learnFrom = ({ message }: Error): void => {
    const limit = OVERSIZED.exec(message)?.[1];
    if (limit) [this.#bodyMax, this.#isFresh] = [Number(limit), true];
  };

  readonly refuses = (envelope: Envelope): string | undefined => {
    const [name, headers] = [Buffer.byteLength(envelope.type), headerFrameBytes(envelope)];
    if (name > MAX_ROUTING_KEY) {
      return `its type's name has ${name} bytes, and the limit on RabbitMQ's routing keys is ${MAX_ROUTING_KEY}`;
    }
    if (headers > this.#frameMax) {
      return `its headers have ${headers} bytes, and the frame_max of the connection to RabbitMQ is ${this.#frameMax}`;
    }
    return tooLarge(envelope.payload.length, this.#bodyMax, "the max_message_size of RabbitMQ");
  };
}

/** A message's properties must fit one frame. All of Tenon's are text, and the numbers are AMQP's lengths and tags. */
function headerFrameBytes(envelope: Envelope): number {
  const { messageId, type, contentType, headers } = propertiesOf(envelope);
  let bytes = 30 + Buffer.byteLength(`${messageId}${type}${contentType}`);
  for (const [name, value] of Object.entries<string | undefined>(headers)) {
    if (value !== undefined) bytes += 6 + name.length + Buffer.byteLength(value);
  }
  return bytes;
}
