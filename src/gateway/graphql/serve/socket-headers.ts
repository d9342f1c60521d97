import { isOfTheHop, printable } from "../../../mediator/features/headers/hop.ts";
import type { Arrival } from "../../identity/client-wire.ts";
import type { Intake } from "../../intake/intake.ts";

const MAX_BYTES = 64 << 10;

/**
 * The handshake's headers with the connection's parameters, in any letter case and also from under `headers`. Beside
 * `authorization` and `x-tenant`, only credentials count, and forwarded headers that the handshake lacks: a proxy that
 * checks other headers never sees these.
 */
export function withParams(
  handshake: Headers,
  params: unknown,
  { credentialHeaders, isForwarded }: Pick<Intake, "credentialHeaders" | "isForwarded">,
): Arrival["headers"] {
  const { headers: nested, ...flat } = Object(params) as Record<string, unknown>;
  const headers = new Headers(handshake);
  for (const [key, value] of Object.entries({ ...flat, ...Object(nested) }).reverse()) {
    const name = key.toLowerCase();
    if (typeof value !== "string") continue;
    const text = value.trim().slice(0, MAX_BYTES);
    if (name === "authorization" || name === "x-tenant" || credentialHeaders.includes(name)) {
      // What no header could hold is still refused as a bad credential.
      headers.set(name, text.replace(/[^\t -~]/g, "?"));
    } else if (!isOfTheHop(name) && isForwarded?.(name) && !handshake.has(name)) headers.set(name, printable(text));
  }
  return headers;
}
