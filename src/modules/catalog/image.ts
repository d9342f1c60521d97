import { fail, ok, type Result } from "@tenon/core";
import { imageDimensionsFromData } from "image-dimensions";

export const MAX_IMAGE_BYTES = 10 * 2 ** 20;

export interface Image {
  readonly type: string;
  readonly etag: string;
  readonly size: number;
  readonly bytes: Uint8Array<ArrayBuffer>;
}

const NOT_AN_IMAGE = fail(
  "INVALID_ARGUMENT",
  "NOT_AN_IMAGE",
  "The file is not a PNG or JPEG image, or its end is missing. Send the whole file, as it is.",
);

/** The marker that closes each format. Other data may follow it, as the video of a phone's motion photo does. */
const ENDINGS: Readonly<Record<string, readonly number[]>> = {
  png: [0x49, 0x45, 0x4e, 0x44, 0xae, 0x42, 0x60, 0x82],
  jpeg: [0xff, 0xd9],
};

/** Judges a file by its content, without decoding its pixels. */
export async function toImage(bytes: Uint8Array<ArrayBuffer>): Promise<Result<Image>> {
  const format = imageDimensionsFromData(bytes)?.type ?? "";
  const end = ENDINGS[format] ? lastIndexOf(bytes, ENDINGS[format]) : -1;
  // An ending before the image's own header is that of a thumbnail.
  const header = end > 0 && imageDimensionsFromData(bytes.subarray(0, end));
  if (!header || !header.width || !header.height) return NOT_AN_IMAGE;
  const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)).toHex();
  return ok({ type: `image/${format}`, etag: `"${hash}"`, size: bytes.length, bytes });
}

function lastIndexOf(bytes: Uint8Array, marker: readonly number[]): number {
  return bytes.findLastIndex((first, at) => first === marker[0] && marker.every((byte, i) => bytes[at + i] === byte));
}
