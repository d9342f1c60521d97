import type { Server, TlsOptions, TLSSocket } from "node:tls";
import { NO_CERTIFICATE, REFUSED_CERTIFICATE } from "../../gateway/rpc/call/handshakes.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import type { Certificates } from "../tls/certificates.ts";
import type { Pems } from "../tls/pem-files.ts";

export interface Refusal {
  readonly status: number;
  readonly cause: string;
}

/** The files are read and not watched, since Kubernetes renews them by swapping a link to their folder. */
const READ_EVERY_MS = 2000;
const HANDSHAKE_TIMEOUT_MS = 10_000;
const MOST_REMEMBERED = 10_000;

/** What the two ports share: certificates that follow their files, and the verdicts on clients. */
export class ServerTls {
  readonly #log: Logger;
  readonly #servers: Server[] = [];
  readonly #timer: ReturnType<typeof setInterval>;
  /** The fingerprints of the client certificates that have passed a whole handshake. */
  readonly #accepted = new Set<string>();
  #pems: Pems;
  #quietUntil = 0;

  constructor(certificates: Certificates, log: Logger) {
    this.#log = log;
    this.#pems = certificates.current();
    this.#timer = setInterval(() => this.#renew(certificates.current()), READ_EVERY_MS);
  }

  get options(): TlsOptions {
    return { ...this.#pems, requestCert: this.#pems.ca !== undefined, handshakeTimeout: HANDSHAKE_TIMEOUT_MS };
  }

  /** Keeps the certificates of a server that was made with `options` current, and logs its failed handshakes. */
  adopt(server: Server): void {
    this.#servers.push(server);
    server.on("tlsClientError", (error: Error & { code?: string }, socket) => {
      if (socket.authorizationError) this.report(whyRefused(socket), socket.remoteAddress);
      // A load balancer's check only connects and hangs up.
      else if (error.code !== "ECONNRESET") this.report(error.message, socket.remoteAddress);
      socket.destroy();
    });
  }

  /**
   * Why a client that has shaken hands may not be served. Deno 2.9.6 calls every resumed session with a certificate
   * authorized, also one that it refused before, and cannot be kept from resuming. So a resumed session counts only for
   * a certificate that is known to be good. Any other is ended, which makes its client begin a new one.
   */
  judge(socket: TLSSocket): Refusal | undefined {
    if (!this.#pems.ca) return undefined;
    const { fingerprint256, valid_to } = socket.getPeerCertificate() ?? {};
    if (!fingerprint256) return { status: NO_CERTIFICATE, cause: "the client sent no certificate" };
    if (!socket.authorized) return { status: REFUSED_CERTIFICATE, cause: whyRefused(socket) };
    if (socket.isSessionReused() && !(this.#accepted.has(fingerprint256) && Date.parse(valid_to) > Date.now())) {
      socket.destroy();
      return { status: REFUSED_CERTIFICATE, cause: "the client resumed a session whose certificate is not accepted" };
    }
    this.#accepted.delete(fingerprint256);
    this.#accepted.add(fingerprint256);
    if (this.#accepted.size > MOST_REMEMBERED) this.#accepted.delete(this.#accepted.values().next().value!);
    return undefined;
  }

  /** Anyone can fail a handshake, so only one a second is a warning. */
  report(cause: string, client: string | undefined): void {
    const level = performance.now() < this.#quietUntil ? "debug" : "warn";
    if (level === "warn") this.#quietUntil = performance.now() + 1000;
    this.#log[level]("A client's TLS handshake failed", { cause, client });
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #renew(pems: Pems): void {
    if (pems === this.#pems) return;
    if (this.#pems.ca?.some((authority) => !pems.ca?.includes(authority))) this.#accepted.clear();
    this.#pems = pems;
    try {
      for (const server of this.#servers) server.setSecureContext(pems);
    } catch (error) {
      this.#log.error("A listener could not take its renewed certificate", { error });
    }
  }
}

function whyRefused({ authorizationError }: TLSSocket): string {
  return `the client's certificate is not accepted (${authorizationError})`;
}
