import net from "node:net";
import tls from "node:tls";
import type { Certificates } from "./certificates.ts";

/** A new connection to the server of `url`, with the certificates that are on disk now. */
export function connectTls(url: URL, ALPNProtocols: string[], certificates: Certificates | undefined): tls.TLSSocket {
  const host = url.hostname.replace(/^\[(.*)\]$/, "$1");
  const name = certificates?.options.serverName ?? host;
  const byAddress = net.isIP(name) !== 0;
  return tls.connect({
    host,
    port: Number(url.port) || 443,
    ALPNProtocols,
    // A client may not announce an address as the server's name.
    servername: byAddress ? undefined : name,
    ...name !== host && { checkServerIdentity: (_, certificate) => tls.checkServerIdentity(name, certificate) },
    ...certificates?.current(),
  });
}
