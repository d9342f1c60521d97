import { digest } from "../../values/digest.ts";

const BLOCK_BYTES = 64 << 10;
const HASH_BYTES = 32;
const CARRIAGE_RETURN = 13;

/** Web Crypto hashes only whole buffers. So each block is hashed together with the hash of those before it. */
class BlockHash {
  #block: Uint8Array<ArrayBuffer> | undefined;
  #size = 0;
  /** Settles when every full block has been hashed. */
  hashed: Promise<Uint8Array> = Promise.resolve(new Uint8Array(HASH_BYTES));

  write(bytes: Uint8Array): void {
    for (let offset = 0; offset < bytes.length;) {
      const part = bytes.subarray(offset, offset += BLOCK_BYTES - this.#size);
      (this.#block ??= new Uint8Array(HASH_BYTES + BLOCK_BYTES)).set(part, HASH_BYTES + this.#size);
      if ((this.#size += part.length) === BLOCK_BYTES) this.flush();
    }
  }

  flush(): Promise<Uint8Array> {
    const block = this.#block?.subarray(0, HASH_BYTES + this.#size);
    [this.#block, this.#size] = [undefined, 0];
    return this.hashed = !block ? this.hashed : this.hashed.then(async (before) => {
      block.set(before);
      return new Uint8Array(await crypto.subtle.digest("SHA-256", block));
    });
  }
}

/**
 * A digest of a body of any size, however it is cut into chunks. A form gets a new `boundary` each time that it is
 * sent, so only the places of that are hashed.
 */
export class BodyDigest {
  readonly #content = new BlockHash();
  readonly #places = new BlockHash();
  readonly #delimiter: Uint8Array | undefined;
  /** The end of what has come, where a delimiter may begin. The first delimiter has no line break of its own. */
  #held: Uint8Array = new TextEncoder().encode("\r\n");
  #length = 0;

  constructor(boundary: string | undefined) {
    this.#delimiter = boundary ? new TextEncoder().encode(`\r\n--${boundary}`) : undefined;
  }

  async add(chunk: Uint8Array): Promise<void> {
    if (this.#delimiter) this.#split(chunk, this.#delimiter);
    else this.#content.write(chunk);
    await Promise.all([this.#content.hashed, this.#places.hashed]);
  }

  async end(key: string): Promise<string> {
    this.#content.write(this.#held);
    return digest(key, await this.#content.flush(), await this.#places.flush());
  }

  #split(chunk: Uint8Array, delimiter: Uint8Array): void {
    const bytes = new Uint8Array(this.#held.length + chunk.length);
    bytes.set(this.#held);
    bytes.set(chunk, this.#held.length);
    let from = 0;
    const writeUpTo = (end: number): void => {
      this.#content.write(bytes.subarray(from, end));
      this.#length += end - from;
    };
    let at = bytes.indexOf(CARRIAGE_RETURN);
    for (; at >= 0 && at + delimiter.length <= bytes.length; at = bytes.indexOf(CARRIAGE_RETURN, at + 1)) {
      if (!delimiter.every((byte, index) => bytes[at + index] === byte)) continue;
      writeUpTo(at);
      this.#places.write(new Uint8Array(Float64Array.of(this.#length).buffer));
      from = at + delimiter.length;
    }
    writeUpTo(at < 0 ? bytes.length : at);
    this.#held = bytes.slice(at < 0 ? bytes.length : at);
  }
}
