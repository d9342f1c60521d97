// The library reports what it finds wrong with an answer in the text of its errors, and in no other way.
import { Code, type ConnectError } from "@connectrpc/connect";
import { CODES, fail, type Failed } from "../../../mediator/values/result.ts";

/** A timeout and too many requests are troubles of the address. */
const REFUSAL = /^HTTP (?!408|429)(4\d\d)$/;
const MISCOUNTED = /^protocol error: (missing|received extra) output message/;

/** The failure for an answer that says nothing against its address, since other requests may fare better there. */
export function failureOfOddAnswer({ code, rawMessage }: ConnectError, name: string): Failed | undefined {
  const status = REFUSAL.exec(rawMessage)?.[1];
  if (status) {
    return fail(CODES[code - 1], "REMOTE_REFUSED", `"${name}", or a proxy before it, answered with HTTP ${status}`);
  }
  if (rawMessage.includes("readMaxBytes")) {
    const message = `The answer of "${name}" is larger than TENON_MAX_RESPONSE_BYTES. Ask for less.`;
    return fail("RESOURCE_EXHAUSTED", "RESPONSE_TOO_LARGE", message);
  }
  if (code === Code.Unimplemented && MISCOUNTED.test(rawMessage)) return notOneAnswer(name);
  if (!rawMessage.startsWith("parse binary:")) return undefined;
  return fail("INTERNAL", "MALFORMED_RESPONSE", `The answer of "${name}" is not a valid Protobuf message`);
}

export function notOneAnswer(name: string): Failed {
  return fail("UNIMPLEMENTED", "MALFORMED_RESPONSE", `"${name}" did not answer with exactly one message`);
}

/** Whether HTTP/2 guarantees that the server did nothing, as it does for a stream that GOAWAY leaves out. */
export function wasNotStarted({ rawMessage }: ConnectError): boolean {
  return /stream closed with error code (NGHTTP2_)?REFUSED_STREAM/i.test(rawMessage);
}
