// Waits on: a connect-node whose session manager survives a peer that drops a new connection, under Deno.
import type http2 from "node:http2";
import net from "node:net";
import tls from "node:tls";
import { Setback } from "../../gateway/rpc/call/setback.ts";
import { withValuesApart } from "../listeners/metadata.ts";
import type { Http2Call } from "./http2-call.ts";
import { EXPECTS_TLS, Http2Connection } from "./http2-connection.ts";

/** TCP's own probes find a peer that has vanished. HTTP/2 pings this often would make gRPC servers hang up. */
const KEEP_ALIVE_MS = 30_000;
/** Past this, calls wait in line on the connections that there are. */
const MAX_CONNECTIONS = 32;
/** Such a connection has already replaced the one that went silent. */
const FRESH_MS = 1500;
const DIAGNOSIS_MS = 500;
/** A `grpc-timeout` has 8 digits at most. */
const TOO_MANY_MS = /^\d{9,}m$/;

/**
 * Keeps an HTTP/2 connection to a server, and opens another when that one ends or is full. It stands in for
 * connect-node's own manager, which leaves an error unheard, and so ends the process, when a peer drops a new connection.
 */
export class Http2Sessions {
  readonly authority: string;
  readonly #peer: { host: string; port: number };
  readonly #connectTls: (() => net.Socket) | undefined;
  readonly #all = new Set<Http2Connection>();
  /** Those that new calls may use. */
  #current: Http2Connection[] = [];

  /** `connectTls` is for a URL with TLS. */
  constructor(url: URL, connectTls?: () => net.Socket) {
    this.#peer = { host: url.hostname.replace(/^\[(.*)\]$/, "$1"), port: Number(url.port) || 80 };
    this.#connectTls = connectTls;
    this.authority = url.origin;
  }

  /** Starts a call, at once if a connection is ready. It fails with a `Setback`. */
  open(headers: http2.OutgoingHttpHeaders): Http2Call | Promise<Http2Call> {
    const connection = this.#choose();
    if (!connection.greeted) {
      return connection.greeting.then((setback) => {
        if (setback) throw setback;
        if (!connection.isOpen) throw new Setback("declined", "closed a new connection at once");
        return this.open(headers);
      });
    }
    const timeout = headers["grpc-timeout"] as string;
    if (TOO_MANY_MS.test(timeout)) headers["grpc-timeout"] = `${Math.ceil(parseInt(timeout) / 1000)}S`;
    return connection.open(withValuesApart(headers));
  }

  /** Later requests get a new connection. The old ones close when their last request has ended. */
  renew(): void {
    for (const { session, greeted, openedAt } of this.#current) {
      if (performance.now() - openedAt > FRESH_MS) greeted ? session.close() : session.destroy();
    }
  }

  close(): void {
    for (const connection of this.#all) connection.destroy();
  }

  /** Streams that last would otherwise use up the server's MAX_CONCURRENT_STREAMS, and no other call would start. */
  #choose(): Http2Connection {
    for (const connection of this.#current) if (connection.room > 0 && connection.isOpen) return connection;
    this.#current = this.#current.filter(({ isOpen }) => isOpen);
    if (this.#current.length >= MAX_CONNECTIONS) return this.#current.reduce((a, b) => b.room > a.room ? b : a);
    const socket = (this.#connectTls?.() ?? net.connect(this.#peer)).setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    const connection = new Http2Connection(
      this.authority,
      socket,
      async () => this.#connectTls ? undefined : await this.#tryTls(),
    );
    connection.session.once("close", () => this.#all.delete(connection));
    this.#all.add(connection);
    this.#current.push(connection);
    return connection;
  }

  /** A server that expects TLS hangs up on plain text. It has shown itself once it presents any certificate. */
  #tryTls(): Promise<Setback | undefined> {
    const socket = tls.connect({ ...this.#peer, ALPNProtocols: ["h2"] });
    const { promise, resolve } = Promise.withResolvers<boolean>();
    const timer = setTimeout(resolve, DIAGNOSIS_MS, false);
    socket.on("secureConnect", () => resolve(true)).on("close", () => resolve(false))
      .on("error", ({ message }) => resolve(/certificate|alert/i.test(message)));
    return promise.then((speaksTls) => {
      clearTimeout(timer);
      socket.destroy();
      return speaksTls ? new Setback("mismatched", EXPECTS_TLS) : undefined;
    });
  }
}
