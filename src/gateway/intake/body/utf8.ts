// Decoders put U+FFFD in place of what is not UTF-8, and the damaged text would be stored as if the user had written it.
import type { Failed } from "../../../mediator/values/result.ts";
import { malformed } from "./message-size.ts";

const NOT_UTF8 = malformed("The request's text is not UTF-8");
const strict = new TextDecoder("utf-8", { fatal: true });

export function checkUtf8(bytes: Uint8Array): Failed | undefined {
  try {
    strict.decode(bytes);
    return undefined;
  } catch {
    return NOT_UTF8;
  }
}

/** The same for what a URL has percent-encoded. */
export function checkUrlText(url: string): Failed | undefined {
  try {
    for (const [escaped] of url.matchAll(/(?:%[89a-f][\da-f])+/gi)) decodeURIComponent(escaped);
    return undefined;
  } catch {
    return NOT_UTF8;
  }
}

/** Whether decoded text needs `checkUtf8`. This costs next to nothing, so the direct paths ask it first. */
export function mayBeDamaged(text: string): boolean {
  return text.includes("\uFFFD");
}
