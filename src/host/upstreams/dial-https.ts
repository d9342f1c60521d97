import { createConnectTransport } from "@connectrpc/connect-node";
import https from "node:https";
import type { Connection } from "../../gateway/rpc/call/remote-target.ts";
import type { Certificates } from "../tls/certificates.ts";
import { connectTls } from "../tls/connect.ts";
import { greet } from "../tls/greeting.ts";
import { Http2Sessions } from "../workarounds/http2-sessions.ts";
import { greeted } from "./greeted.ts";
import { sessionManagerOf } from "./replayed-stream.ts";

/**
 * How long an HTTP/1.1 connection may have been idle to carry a command. Servers close one after as little as a second,
 * without notice, and a command that crosses that cannot be told from one that ran.
 */
export const IDLE_MS = 750;

/** Connect with certificates. `fetch` takes no server name, and trusts the usual authorities beside the given ones. */
export function dialHttps(url: URL, readMaxBytes: number, certificates: Certificates): Connection {
  const options = { baseUrl: url.href, readMaxBytes, acceptCompression: [] };
  const sessions = new Http2Sessions(url, () => connectTls(url, ["h2"], certificates));
  const http2: Connection = {
    transport: createConnectTransport({ ...options, httpVersion: "2", sessionManager: sessionManagerOf(sessions) }),
    renew: () => sessions.renew(),
    close: () => sessions.close(),
  };
  const agent = new https.Agent({ keepAlive: true, timeout: IDLE_MS });
  agent.createConnection = () => connectTls(url, ["http/1.1"], certificates).setNoDelay(true);
  const http1: Connection = {
    transport: createConnectTransport({ ...options, httpVersion: "1.1", nodeOptions: { agent } }),
    close: () => agent.destroy(),
  };
  return greeted([http1, http2], async () => {
    const socket = connectTls(url, ["h2", "http/1.1"], certificates);
    return (await greet(socket, url, certificates.options.cert !== undefined)).http2 ? http2 : http1;
  });
}
