// The library reports what it finds wrong with an answer in the text of its errors, and in no other way.
import { Code, type ConnectError } from "@connectrpc/connect";
import { CODES, fail, type Failed } from "../../../mediator/values/result.ts";
import type { Attempt } from "./address.ts";
import { HandshakeError, handshakeFault, NO_TLS, unreachable } from "./handshakes.ts";
import { Setback } from "./setback.ts";

const MISCOUNTED = /^protocol error: (missing|received extra) output message/;
const UNREADABLE = /^(unsupported response encoding|received compressed envelope|decompression failed)/;
const UNFINISHED = /^(unsupported content type|protocol error: (missing status|received output message))/;

/** What an error says that is not the callee's own failure. */
export function judgeOddAnswer(error: ConnectError, name: string): Attempt {
  const { code, rawMessage, cause } = error;
  const tls = handshakeFault(error);
  if (tls || cause instanceof HandshakeError || failedToConnect(cause)) {
    const plain = `"${name}" does not speak TLS. Start its address with grpc:// or http://`;
    const result = tls === NO_TLS ? fail("UNAVAILABLE", "PROTOCOL_MISMATCH", plain) : unreachable(name, tls);
    return { result, lost: true, notStarted: true };
  }
  if (cause instanceof Setback) return judgeSetback(cause, name);
  const status = Number(/^HTTP (\d+)$/.exec(rawMessage)?.[1]);
  if (status) {
    // A timeout and too many requests are troubles of the address.
    const lost = status < 400 || status >= 500 || status === 408 || status === 429;
    const message = `"${name}", or a proxy before it, answered with HTTP ${status}`;
    return {
      result: fail(lost ? "UNAVAILABLE" : CODES[code - 1], "REMOTE_REFUSED", message),
      lost,
      busy: status === 429,
    };
  }
  if (rawMessage.includes("readMaxBytes")) {
    const message = `The answer of "${name}" is larger than TENON_MAX_RESPONSE_BYTES. Ask for less.`;
    return { result: fail("RESOURCE_EXHAUSTED", "RESPONSE_TOO_LARGE", message), lost: false };
  }
  if (code === Code.Unimplemented && MISCOUNTED.test(rawMessage)) return { result: notOneAnswer(name), lost: false };
  const malformed = (lost: boolean, problem: string): Attempt => ({
    result: fail(lost ? "UNAVAILABLE" : "INTERNAL", "MALFORMED_RESPONSE", `The answer of "${name}" ${problem}`),
    lost,
  });
  if (rawMessage.startsWith("parse binary:")) return malformed(false, "is not a valid Protobuf message");
  if (UNREADABLE.test(rawMessage)) return malformed(false, `cannot be decompressed: ${rawMessage}`);
  if (UNFINISHED.test(rawMessage)) return malformed(true, `breaks the protocol: ${rawMessage}`);
  return { result: unreachable(name), lost: true };
}

/** As `node:https` says it. */
function failedToConnect(cause: unknown): boolean {
  return cause instanceof Error && "syscall" in cause && /^(connect|getaddrinfo)$/.test(String(cause.syscall));
}

function judgeSetback({ kind, deed }: Setback, name: string): Attempt {
  const message = `"${name}" ${deed}`;
  switch (kind) {
    case "declined":
      return { result: fail("UNAVAILABLE", "REMOTE_REFUSED", message), lost: true, notStarted: true, declined: true };
    case "unconnected":
      return { result: unreachable(name), lost: true, notStarted: true };
    case "mismatched":
      return { result: fail("UNAVAILABLE", "PROTOCOL_MISMATCH", message), lost: true };
    case "interrupted":
      return { result: fail("UNAVAILABLE", "CALL_INTERRUPTED", message), lost: true };
    case "excessive":
      return { result: fail("RESOURCE_EXHAUSTED", "CALL_INTERRUPTED", message), lost: false };
    case "broken":
      return { result: unreachable(name), lost: true };
  }
}

export function notOneAnswer(name: string): Failed {
  return fail("UNIMPLEMENTED", "MALFORMED_RESPONSE", `"${name}" did not answer with exactly one message`);
}
