/**
 * Stands among the variables where a file belongs. It shows no properties, so that nothing that measures or quotes
 * variables walks through its bytes.
 */
export class UploadedFile {
  readonly #id = crypto.randomUUID();
  #bytes: Uint8Array | undefined;

  /** Absent until the file has arrived. */
  get bytes(): Uint8Array | undefined {
    return this.#bytes;
  }

  fill(bytes: Uint8Array): void {
    this.#bytes = bytes;
  }

  /** No two are alike, so that a plugin that caches by variables does not take one file for another. */
  toJSON(): string {
    return `[file ${this.#id}]`;
  }
}
