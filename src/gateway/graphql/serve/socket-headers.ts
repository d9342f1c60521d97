import type { Arrival } from "../../identity/client-wire.ts";

const MAX_BYTES = 64 << 10;

/**
 * The handshake's headers with the connection's parameters, in any letter case and also from under `headers`. Beside
 * `authorization` and `x-tenant`, only names in `credentials` count: a proxy that checks other headers never sees these.
 */
export function withParams(handshake: Headers, params: unknown, credentials: readonly string[]): Arrival["headers"] {
  const { headers: nested, ...flat } = Object(params) as Record<string, unknown>;
  const headers = new Headers(handshake);
  for (const [key, value] of Object.entries({ ...flat, ...Object(nested) }).reverse()) {
    const name = key.toLowerCase();
    if (typeof value !== "string" || !(name === "authorization" || name === "x-tenant" || credentials.includes(name))) {
      continue;
    }
    // What no header could hold is still refused as a bad credential.
    headers.set(name, value.trim().slice(0, MAX_BYTES).replace(/[^\t -~]/g, "?"));
  }
  return headers;
}
