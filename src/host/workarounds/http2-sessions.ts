// Waits on: a connect-node whose session manager survives a peer that drops a new connection, under Deno.
import http2 from "node:http2";
import net from "node:net";
import { withValuesApart } from "../listeners/metadata.ts";
import { joinWrites } from "./joined-writes.ts";
import { destroyLate } from "./late-destroy.ts";

const CONNECT_TIMEOUT_MS = 3000;
/** TCP's own probes find a peer that has vanished. HTTP/2 pings this often would make gRPC servers hang up. */
const KEEP_ALIVE_MS = 30_000;

/**
 * Keeps one HTTP/2 connection to a server, and opens another when that one ends. It stands in for connect-node's own
 * manager, which leaves an error unheard, and so ends the process, when a peer accepts a connection and drops it.
 */
export class Http2Sessions {
  readonly authority: string;
  readonly #url: URL;
  readonly #connectTls: (() => net.Socket) | undefined;
  readonly #open = new Set<http2.ClientHttp2Session>();
  #current: http2.ClientHttp2Session | undefined;

  /** `connectTls` is for a URL with TLS. */
  constructor(url: URL, connectTls?: () => net.Socket) {
    this.#connectTls = connectTls;
    this.#url = url;
    this.authority = url.origin;
  }

  request(
    method: string,
    path: string,
    headers: http2.OutgoingHttpHeaders,
    options: http2.ClientSessionRequestOptions,
  ): Promise<http2.ClientHttp2Stream> {
    return Promise.try(() => this.open({ ...headers, ":method": method, ":path": path }, options));
  }

  open(headers: http2.OutgoingHttpHeaders, options?: http2.ClientSessionRequestOptions): http2.ClientHttp2Stream {
    if (!this.#current || this.#current.closed || this.#current.destroyed) this.#current = this.#connect();
    if (!this.#current.connecting) joinWrites(this.#current);
    return this.#current.request(withValuesApart(headers), options).on("error", ignore)
      .on("response", repairMessage).on("trailers", repairMessage);
  }

  notifyResponseByteRead(): void {}

  /** Later requests get a new connection. The old one closes when its last request has ended. */
  renew(): void {
    this.#current?.close();
  }

  close(): void {
    for (const session of this.#open) session.destroy();
  }

  #connect(): http2.ClientHttp2Session {
    const host = this.#url.hostname.replace(/^\[(.*)\]$/, "$1");
    const socket = this.#connectTls?.() ?? net.connect({ host, port: Number(this.#url.port) || 80 });
    socket.on("error", ignore).setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    const session = http2.connect(this.authority, { createConnection: () => socket });
    destroyLate(session);
    const timer = setTimeout(() => session.destroy(new Error("Connecting timed out")), CONNECT_TIMEOUT_MS);
    this.#open.add(session);
    return session.on("error", ignore).once("connect", () => clearTimeout(timer)).once("close", () => {
      clearTimeout(timer);
      this.#open.delete(session);
      socket.destroy();
    });
  }
}

/** A `grpc-message` that is not rightly escaped must still arrive. The library would lose the whole failure over it. */
function repairMessage(headers: http2.IncomingHttpHeaders): void {
  const message = headers["grpc-message"];
  if (typeof message !== "string") return;
  try {
    decodeURIComponent(message);
  } catch {
    headers["grpc-message"] = message.replaceAll("%", "%25");
  }
}

/** Each request learns of a failure through its own stream. */
function ignore(): void {}
