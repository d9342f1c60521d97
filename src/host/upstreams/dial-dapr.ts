import { LENGTH } from "../../gateway/dapr/answer-length.ts";
import type { Connection } from "../../gateway/rpc/call/connection.ts";
import { connectOverFetch } from "../../gateway/rpc/call/fetch-connection.ts";
import { Setback, unconnected } from "../../gateway/rpc/call/setback.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import { fail, type Failed, FailureError } from "../../mediator/values/result.ts";
import { errorOf, Sidecar, type SidecarAddress } from "../../messaging/transports/dapr/sidecar.ts";
import { IDLE_MS } from "./dial-https.ts";

/** The sidecar gives every failure one code. These words say that it has reached no application. */
const NOT_STARTED = new RegExp(
  "connection refused|error while dialing|no such host|couldn't find service|timeout waiting for address|" +
    "no healthy (services|instances)|no host found|invoke API is not ready|app is not in a healthy state|" +
    "app channel (is )?not initialized|circuit breaker is open",
  "i",
);
/** It then tells only of its last attempt. */
const RETRIED = /after \d+ retries/;
/** From this release on, a sidecar sends a body without a length only once. Commands are sent so. */
const SENDS_ONCE = "1.17.2";

export interface DaprDial {
  readonly sidecar: SidecarAddress;
  readonly readMaxBytes: number;
  readonly log: Logger;
}

/** Connect through the sidecar, to the app id that is the host of a `dapr://` URL. */
export function dialDapr({ host: appId }: URL, { sidecar: address, readMaxBytes, log }: DaprDial): Connection {
  const sidecar = new Sidecar(address, IDLE_MS);
  const closing = new AbortController();
  const logged = new Set<string>();
  let asked = false;

  const checkVersion = async (): Promise<void> => {
    const metadata = await sidecar.metadata(closing.signal).catch(() => 0);
    const version = typeof metadata === "number" ? "" : metadata.runtimeVersion ?? "";
    if (!/^\d/.test(version) || version.localeCompare(SENDS_ONCE, "en", { numeric: true }) >= 0) return;
    log.warn(`Dapr ${version} may run a command twice, and holds streams back. Use ${SENDS_ONCE} or later.`, { appId });
  };

  /** For a fault of the deployment. The client is told less than the log. */
  const refusal = (failed: Failed, fix: string): FailureError => {
    if (!logged.has(fix)) log.error(`Dapr refuses calls to "${appId}". ${fix}`);
    logged.add(fix);
    return new FailureError(failed);
  };

  const explain = async (response: Response): Promise<Error> => {
    const { status } = response;
    const { code, message } = await errorOf(response);
    // Not UNAUTHENTICATED, which would tell the user to sign in again.
    if (status === 401) return refusal(REFUSED, "Set DAPR_API_TOKEN to the sidecar's token.");
    if (status === 403) return refusal(DENIED, "Allow this app id in its access control policy.");
    if (status === 404) return refusal(REFUSED, "Check DAPR_HTTP_PORT, and that the sidecar allows the invoke API.");
    if (status === 431) return refusal(HEADERS_TOO_LARGE, "Their headers need a larger read-buffer-size.");
    if (status === 413 || /stream too large|larger than max/.test(message)) return new FailureError(BODY_TOO_LARGE);
    const cause = new Error(`${code ?? `HTTP ${status}`}: ${message}`);
    if (NOT_STARTED.test(message) && !RETRIED.test(message)) return unconnected(cause);
    return new Setback("interrupted", "gave no answer through Dapr", cause);
  };

  const send = async (url: string, init: RequestInit): Promise<Response> => {
    const headers = new Headers(init.headers);
    headers.set("dapr-app-id", appId);
    const response = await sidecar.fetch(url.slice(address.url.origin.length), { ...init, headers });
    // Every answer of a Tenon process has a request id, and none of the sidecar's own.
    if (!response.ok && !response.headers.has("x-request-id")) throw await explain(response);
    if (!asked) (asked = true, void checkVersion());
    return await whole(response, readMaxBytes);
  };

  const connection = connectOverFetch(address.url, readMaxBytes, send, send);
  return { ...connection, close: () => (closing.abort(), sidecar.close()) };
}

const REFUSED = fail("UNAVAILABLE", "REMOTE_REFUSED", "The Dapr sidecar refuses this process's calls");
const DENIED = fail("PERMISSION_DENIED", "REMOTE_REFUSED", "A policy of Dapr does not allow this call between modules");
const HEADERS_TOO_LARGE = fail(
  "RESOURCE_EXHAUSTED",
  "HEADERS_TOO_LARGE",
  "The headers are too large for Dapr. Send less.",
);
const BODY_TOO_LARGE = fail("RESOURCE_EXHAUSTED", "BODY_TOO_LARGE", "The body is larger than Dapr's max-body-size");

/** An answer that is too long is left to the library, which says so. */
async function whole(response: Response, readMaxBytes: number): Promise<Response> {
  const stated = response.headers.get(LENGTH);
  if (stated === null || !(Number(stated) <= readMaxBytes)) return response;
  const bytes = await response.bytes();
  if (bytes.length !== Number(stated)) throw new Setback("interrupted", "ended before its answer was whole");
  const checked = new Response(bytes, response);
  checked.headers.delete("transfer-encoding");
  checked.headers.set("content-length", stated);
  return checked;
}
