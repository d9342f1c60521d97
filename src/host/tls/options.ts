// What the settings say of TLS. It opens no file, since the edge loads it too.
import type { HostSettings } from "../settings/settings.ts";

/** How a service is called over TLS. Files are PEM, and a renewed one is used for the next connection. */
export interface TlsOptions {
  /** The path of the authorities to trust, in place of the usual ones. */
  readonly ca?: string;
  /** The path of the client certificate, with its chain. It needs `key`. */
  readonly cert?: string;
  /** The path of that certificate's private key. */
  readonly key?: string;
  /** The name that the service's certificate must have. Default: the host of the URL. */
  readonly serverName?: string;
}

/** Options, and what messages call each of them: a setting, a flag or an option. */
export interface NamedTls extends TlsOptions {
  readonly nameOf: (option: keyof TlsOptions) => string;
}

export const TLS_SUFFIXES = { ca: "CA", cert: "CERT", key: "KEY", serverName: "SERVER_NAME" } as const;

/** Nothing, if no option is given. */
export function namedTls(options: TlsOptions, nameOf: NamedTls["nameOf"]): NamedTls | undefined {
  const { ca, cert, key, serverName } = options;
  return (ca ?? cert ?? key ?? serverName) === undefined ? undefined : { ca, cert, key, serverName, nameOf };
}

/** For calls to modules in other processes. */
export function peerTls(settings: HostSettings): NamedTls | undefined {
  const { TENON_PEER_CA: ca, TENON_PEER_CERT: cert, TENON_PEER_KEY: key, TENON_PEER_SERVER_NAME: serverName } =
    settings;
  return namedTls({ ca, cert, key, serverName }, (option) => `TENON_PEER_${TLS_SUFFIXES[option]}`);
}

/** For both listeners. Its `ca` is for the certificates of clients. */
export function listenerTls(settings: HostSettings): NamedTls | undefined {
  const { TENON_TLS_CLIENT_CA: ca, TENON_TLS_CERT: cert, TENON_TLS_KEY: key } = settings;
  return namedTls({ ca, cert, key }, (option) => `TENON_TLS_${option === "ca" ? "CLIENT_CA" : TLS_SUFFIXES[option]}`);
}

export function namesGiven(tls: NamedTls): string[] {
  return (Object.keys(TLS_SUFFIXES) as (keyof TlsOptions)[]).filter((option) => tls[option] !== undefined).map(
    tls.nameOf,
  );
}

export function isSecure({ protocol }: URL): boolean {
  return protocol.endsWith("s:");
}
