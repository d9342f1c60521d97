import { parse } from "content-type";

/** The chunks as one array. A single one is not copied. */
export function joined(chunks: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  // Only shared memory is no `ArrayBuffer`, and no body is made of that.
  if (chunks.length === 1) return chunks[0] as Uint8Array<ArrayBuffer>;
  const bytes = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
  chunks.reduce((offset, chunk) => (bytes.set(chunk, offset), offset + chunk.length), 0);
  return bytes;
}

/** What a response's stream has given, as bytes. Text is taken for UTF-8. */
export function toBytes(chunk: unknown): Uint8Array {
  if (chunk instanceof Uint8Array) return chunk;
  if (typeof chunk === "string") return new TextEncoder().encode(chunk);
  throw new TypeError("A response's stream must give Uint8Arrays or text.");
}

/** The text between the parts of a body, if its content type says that it has parts. */
export function boundaryOf(contentType: string | null): string | undefined {
  return contentType && /^multipart\//i.test(contentType) ? parse(contentType).parameters.boundary : undefined;
}
