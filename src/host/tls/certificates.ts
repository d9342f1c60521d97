import { X509Certificate } from "node:crypto";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import { isSecure, type NamedTls, namesGiven } from "./options.ts";
import { type Pems, readPems } from "./pem-files.ts";

/** Certificates that follow their files. While a renewal has written only some of them, the last good ones stay. */
export class Certificates {
  readonly options: NamedTls;
  readonly #log: Logger | undefined;
  #pems: Pems;
  #complaint = "";

  /** @throws StartupError, also if one of `urls`, which they are for, has no TLS. */
  constructor(options: NamedTls, urls: readonly URL[], log?: Logger) {
    const problems = urls.filter((url) => !isSecure(url)).map(({ protocol, host }) =>
      `${protocol}//${host} has no TLS, so it cannot use ${namesGiven(options).join(" and ")}. ` +
      `Write ${protocol.replace(":", "s:")}//${host}.`
    );
    if (
      options.serverName !== undefined &&
      !/^([\w-]+(\.[\w-]+)*\.?|[\da-f]*:[\da-f]*:[\da-f:.]*)$/i.test(options.serverName)
    ) {
      problems.push(`${options.nameOf("serverName")} must be a host name, without a scheme or a port.`);
    }
    this.options = options;
    this.#log = log;
    this.#pems = readPems(options, problems);
    if (problems.length > 0) throw new StartupError(problems);
    const until = this.#pems.cert && new X509Certificate(this.#pems.cert).validTo;
    if (until && Date.parse(until) < Date.now()) log?.warn("A certificate has expired", { file: options.cert, until });
  }

  /** Reads the files. It gives the same object for as long as they say the same. */
  current(): Pems {
    const problems: string[] = [];
    const pems = readPems(this.options, problems);
    const cause = problems.join(" ");
    if (cause && cause !== this.#complaint) this.#log?.warn("Changed TLS files are not used yet", { cause });
    this.#complaint = cause;
    if (!cause && JSON.stringify(pems) !== JSON.stringify(this.#pems)) {
      this.#pems = pems;
      this.#log?.info("Renewed TLS files are in use", { ca: this.options.ca, cert: this.options.cert });
    }
    return this.#pems;
  }
}
