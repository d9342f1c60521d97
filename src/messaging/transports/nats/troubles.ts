import { StartupError } from "../../../mediator/declare/startup-error.ts";
import type { BrokerTrouble } from "../transport.ts";

/** A failure whose kind is known where it is met. */
export class NatsTrouble extends Error {
  override readonly name = "NatsTrouble";

  constructor(readonly trouble: BrokerTrouble, message: string) {
    super(message);
  }
}

/** JetStream's own codes. */
export const NO_STREAM = 10059;
export const NO_CONSUMER = 10014;
export const STREAM_EXISTS = 10058;
export const NO_MESSAGE = [10037, 10043, 10057];
export const MESSAGE_TOO_LARGE = [10054, 10097];
/** The account's limit, the server's, no room in memory or on disk for a new stream, and the stream's limit. */
const FULL = [10002, 10023, 10028, 10047, 10077];
const NEEDS_MAX_BYTES = 10113;
const BAD_REPLICAS = [10005, 10074];
/** A cluster that is choosing its leaders, or has the stream on a server that is away. */
const UNAVAILABLE = [10004, 10008, 10009, 10118, 10119];

/** By its shape, since the two packages of the client may each bring their own copy of the classes. */
export function codeOf(error: unknown): number {
  return (error as { apiError?(): { err_code: number } } | undefined)?.apiError?.().err_code ?? 0;
}

/** Whether nothing listens on the subject of a request. */
export function isUnanswered(error: unknown): boolean {
  return error instanceof Error && (error.name === "JetStreamNotEnabled" || /^no responders/i.test(error.message));
}

/** The kind of a failure, with its cause and its fix for the log. */
export function diagnose(error: unknown): [BrokerTrouble, string] {
  if (error instanceof NatsTrouble) return [error.trouble, error.message];
  if (error instanceof StartupError) return ["MISCONFIGURED", error.message];
  const text = error instanceof Error ? error.message || error.name : "The connection was closed";
  const code = codeOf(error);
  if (/permissions violation/i.test(text)) return ["CREDENTIALS_REFUSED", `${text}. Allow that subject to this user.`];
  if (/authorization violation|authentication (expired|revoked)/i.test(text)) {
    return ["CREDENTIALS_REFUSED", `${text}. Check the user and password or the token in NATS_URL, or NATS_CREDS.`];
  }
  if (/^no responders: .\$JS\.ACK/i.test(text)) return ["UNREACHABLE", text];
  if (isUnanswered(error)) {
    return ["MISCONFIGURED", "JetStream is off. Start nats-server with -js, and enable it for this account."];
  }
  if (/certificate|\btls\b|UnknownIssuer/i.test(text)) {
    return ["MISCONFIGURED", `${text}. Check the scheme and host in NATS_URL, and NATS_CA, NATS_CERT and NATS_KEY.`];
  }
  if (code === NO_STREAM || code === NO_CONSUMER) return ["ENTITY_MISSING", text];
  if (FULL.includes(code)) return ["FULL", `${text}. Start or remove the consumer that is behind, or raise the limit.`];
  if (code === NEEDS_MAX_BYTES) return ["MISCONFIGURED", `${text}. Set NATS_MAX_BYTES.`];
  if (BAD_REPLICAS.includes(code)) return ["MISCONFIGURED", `${text}. Check NATS_REPLICAS and NATS_MAX_BYTES.`];
  return [code === 0 || UNAVAILABLE.includes(code) ? "UNREACHABLE" : "MISCONFIGURED", text];
}
