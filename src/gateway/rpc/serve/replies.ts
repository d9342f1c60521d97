import type { Logger } from "../../../mediator/observe/log.ts";
import type { Arrival } from "../../identity/client-wire.ts";
import { packReply, REPLY } from "../../identity/passed-headers.ts";
import { applyReply } from "../../intake/replies.ts";

/**
 * Hands what an operation has set to the library. Without `headers`, the response has begun, and all goes with the
 * trailers. Without `trailers`, it has not ended, and those wait.
 */
export function sendReply(
  { wire, requestId }: Arrival,
  to: { readonly headers?: Headers; readonly trailers?: Headers },
  log: Logger,
): void {
  if (!wire) return;
  wire.streaming = to.trailers === undefined;
  const sent = wire.take(!wire.streaming);
  if (!sent) return;
  const first = to.headers ?? to.trailers!;
  // Another process must tell these from the headers of the protocol, and of proxies.
  if (wire.isPassedOn) return first.set(REPLY, packReply(sent));
  // A browser would not store it, and scripts can read the trailers of Connect and gRPC-Web.
  if (!to.headers && sent.cookies.length > 0) {
    log.warn("A cookie was not sent, since its stream had begun. Set it before the first item.", { requestId });
  }
  applyReply(first, { headers: sent.headers, trailers: [], cookies: to.headers ? sent.cookies : [] });
  for (const [name, value] of sent.trailers) to.trailers!.append(name, value);
}
