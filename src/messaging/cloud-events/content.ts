import { parse } from "content-type";

export interface ContentType {
  /** In lower case, without parameters. Empty if none was given. */
  readonly type: string;
  readonly charset?: string;
}

const BOMS = { "utf-8": [0xef, 0xbb, 0xbf], "utf-16le": [0xff, 0xfe], "utf-16be": [0xfe, 0xff] };

export function contentTypeOf(header: string | undefined): ContentType {
  if (!header?.trim()) return { type: "" };
  const { type, parameters } = parse(header);
  return { type, charset: parameters.charset?.toLowerCase() };
}

export function isJson({ type }: ContentType): boolean {
  return /[/+]json$/.test(type);
}

export function isProtobuf({ type }: ContentType): boolean {
  return /^application\/(.+[-.+])?proto(buf)?$/.test(type);
}

/** Whether it leaves open what the bytes are. */
export function isUnsaid({ type }: ContentType): boolean {
  return type === "" || type === "application/octet-stream";
}

/**
 * Text as UTF-8 without a byte order mark.
 *
 * @throws if the charset is unknown, or is not that of the bytes.
 */
export function toUtf8(bytes: Uint8Array, { charset = "utf-8" }: ContentType): Uint8Array {
  const [marked, bom] = Object.entries(BOMS).find(([, bom]) => bom.every((byte, at) => bytes[at] === byte)) ?? [];
  const encoding = marked ?? charset;
  if (/^utf-?8$/.test(encoding)) return bytes.subarray(bom?.length);
  return new TextEncoder().encode(new TextDecoder(encoding, { fatal: true }).decode(bytes));
}
