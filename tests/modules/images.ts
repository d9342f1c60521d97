import { Buffer } from "node:buffer";
import { createCipheriv } from "node:crypto";
import { crc32, deflateSync } from "node:zlib";

export const bytesOf = (...parts) => new Uint8Array(Buffer.concat(parts.map((part) => Buffer.from(part))));

/** Three pixels by two. */
export const JPEG = await Deno.readFile(new URL("./photo.jpg", import.meta.url));

function chunk(type, data = []) {
  const framed = Buffer.from(bytesOf([0, 0, 0, 0], type, data, [0, 0, 0, 0]));
  framed.writeUInt32BE(data.length);
  framed.writeUInt32BE(crc32(framed.subarray(4, -4)), framed.length - 4);
  return framed;
}

/** One row of up to 255 black pixels. A chunk that nothing can compress brings it to `size` bytes. */
export function png(width = 1, size = undefined) {
  const start = bytesOf(
    [0x89],
    "PNG\r\n\x1a\n",
    chunk("IHDR", [0, 0, 0, width, 0, 0, 0, 1, 8, 0, 0, 0, 0]),
    chunk("IDAT", deflateSync(new Uint8Array(1 + width))),
  );
  if (!size) return bytesOf(start, chunk("IEND"));
  const noise = createCipheriv("aes-128-ctr", new Uint8Array(16), new Uint8Array(16));
  return bytesOf(start, chunk("paDd", noise.update(new Uint8Array(size - start.length - 24))), chunk("IEND"));
}

/** The body of a GraphQL multipart request for `setProductImage`. */
export function imageForm(id, bytes) {
  const query = "mutation ($id: ID, $image: Bytes) { setProductImage(input: { id: $id, image: $image }) { etag } }";
  const form = new FormData();
  form.set("operations", JSON.stringify({ query, variables: { id, image: null } }));
  form.set("map", '{"0": ["variables.image"]}');
  form.set("0", new Blob([bytes]));
  return form;
}
