import { Certificates } from "../host/tls/certificates.ts";
import { namedTls, type TlsOptions } from "../host/tls/options.ts";

export const TLS_FLAGS = {
  "ca": { value: "FILE", help: "The authorities to trust for the server's certificate, in PEM" },
  "cert": { value: "FILE", help: "A client certificate for the server, in PEM. It needs --key" },
  "key": { value: "FILE", help: "That certificate's private key" },
  "server-name": { value: "NAME", help: "The name in the server's certificate. Default: the host of its URL" },
} as const;

/** @throws StartupError, which names the flags, unless the files are good and all of `urls` have TLS. */
export function tlsOfFlags(flags: { [Name in keyof typeof TLS_FLAGS]?: string }, urls: readonly URL[]): TlsOptions {
  const options = { ca: flags.ca, cert: flags.cert, key: flags.key, serverName: flags["server-name"] };
  const tls = namedTls(options, (option) => option === "serverName" ? "--server-name" : `--${option}`);
  if (tls) new Certificates(tls, urls);
  return options;
}
