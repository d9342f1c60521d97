// Waits on: `node:http2` clients that deliver an answer which arrives together with the end of its connection.
import type http2 from "node:http2";

const PING_TIMEOUT_MS = 1000;

/**
 * Waits until a client has read its last answers, since a `node:http2` client drops one that it reads together with the
 * end of the connection. It takes two pings, since the first may overtake an answer that is still being written.
 */
export async function caughtUp(session: http2.ServerHttp2Session): Promise<void> {
  for (let trip = 0; trip < 2 && !session.closed && !session.destroyed; trip++) {
    const { promise, resolve } = Promise.withResolvers<unknown>();
    const silent = setTimeout(resolve, PING_TIMEOUT_MS);
    session.ping(resolve);
    await promise.finally(() => clearTimeout(silent));
  }
}
