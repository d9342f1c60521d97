import { fail, type Failed } from "../../mediator/values/result.ts";

/** Both of Deno's servers refuse more than this by themselves. */
export const MOST_HEADER_BYTES = 64 << 10;

export type HeaderCheck = (headers: Iterable<readonly [string, unknown]>, url?: string) => Failed | undefined;

/** There is none for the runtime's own limit, since listing a request's headers costs a tenth of a small call. */
export function headerCheck(maxBytes: number): HeaderCheck | undefined {
  if (maxBytes >= MOST_HEADER_BYTES) return undefined;
  const message = `The headers and the URL have more than ${maxBytes} bytes`;
  const tooLarge = fail("RESOURCE_EXHAUSTED", "HEADERS_TOO_LARGE", message);
  return (headers, url = "") => {
    let bytes = url.length;
    for (const [name, value] of headers) bytes += name.length + String(value).length;
    return bytes > maxBytes ? tooLarge : undefined;
  };
}
