import type { Arrival } from "../../identity/client-wire.ts";
import { FORWARDS, packReply, REPLY } from "../../identity/passed-headers.ts";
import { applyReply } from "../../intake/replies.ts";

/**
 * Hands what an operation has set to the library. Without `headers`, the response has begun, and all goes with the
 * trailers. Without `trailers`, it has not ended, and those wait.
 */
export function sendReply(arrival: Arrival, to: { readonly headers?: Headers; readonly trailers?: Headers }): void {
  const sent = arrival.wire?.take(to.trailers !== undefined);
  if (!sent) return;
  const first = to.headers ?? to.trailers!;
  // Another process must tell these from the headers of the protocol, and of proxies.
  if (arrival.headers.get(FORWARDS) !== null) return first.set(REPLY, packReply(sent));
  applyReply(first, { ...sent, trailers: [] });
  for (const [name, value] of sent.trailers) to.trailers!.append(name, value);
}
