import type { TLSSocket } from "node:tls";
import { HandshakeError, handshakeFault } from "../../gateway/rpc/call/handshakes.ts";

const TIMEOUT_MS = 3000;
/** The preface, and a frame of no settings. */
const HTTP2 = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";

/**
 * Learns whether a server takes this client, and whether it speaks HTTP/2, on a connection that carries no call.
 * In TLS 1.3 a server judges the client's certificate after the client has begun to send, and many then only hang up.
 * A command that was sent there could not be told from one that ran.
 */
export function greet(socket: TLSSocket, url: URL, hasCertificate: boolean): Promise<{ http2: boolean }> {
  const { promise, resolve, reject } = Promise.withResolvers<{ http2: boolean }>();
  const speaksHttp2 = (): boolean => socket.alpnProtocol === "h2" || url.protocol === "grpcs:";
  let stage: "connecting" | "shaking hands" | "greeting" = "connecting";
  const failed = (cause?: Error): void => {
    const guess = hasCertificate ? "refuses the client certificate" : "demands a client certificate";
    const why = handshakeFault(cause) ?? {
      "connecting": undefined,
      "shaking hands": `it hung up, as a server does that speaks no TLS on this port, or ${guess}`,
      "greeting": `it hung up at once, as a server does that ${guess}`,
    }[stage];
    reject(new HandshakeError(why, cause));
  };
  const timer = setTimeout(() => reject(new HandshakeError(undefined, new Error("Connecting timed out"))), TIMEOUT_MS);
  socket.on("error", failed).on("close", () => failed()).once("data", () => resolve({ http2: speaksHttp2() }));
  socket.once("connect", () => stage = "shaking hands").once("secureConnect", () => {
    stage = "greeting";
    socket.write(speaksHttp2() ? HTTP2 : `OPTIONS * HTTP/1.1\r\nhost: ${url.host}\r\nconnection: close\r\n\r\n`);
  });
  return promise.finally(() => (clearTimeout(timer), socket.destroy()));
}
