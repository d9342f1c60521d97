// It imports no client, since the settings are checked with it.

export interface NatsAddress {
  /** Each as `host` or `host:port`. */
  readonly servers: readonly string[];
  /** Whether a connection without TLS is refused. */
  readonly secure: boolean;
  readonly login: { readonly user?: string; readonly pass?: string; readonly token?: string };
}

/** A bare "/", "?", "#" or "@" in a password would pass the rest of it off as a host, which messages show. */
const SERVER = /^(?:(nats|tls):\/\/)?(?:([^/?#@]*)@)?((?:[\w.-]+|\[[\da-f:.]+\])(?::\d+)?)\/?$/i;

/** Reads one URL, or several with commas between them. The first one's scheme and login stand for those that have none. */
export function readNatsUrl(text: string): NatsAddress | undefined {
  const parts = text.split(",").map((part) => part.trim()).filter(Boolean).map((part) => SERVER.exec(part));
  const servers = parts.flatMap((part) => part && URL.canParse(`nats://${part[3]}`) ? [part] : []);
  if (servers.length < parts.length || !servers[0]?.[1]) return undefined;
  const [[, , login = ""]] = servers;
  if (servers.some(([, , other]) => other !== undefined && other !== login)) return undefined;
  try {
    const [first, pass] = login.split(/:(.*)/s, 2).map(decodeURIComponent);
    return {
      servers: servers.map(([, , , host]) => host),
      secure: servers.some(([, scheme]) => scheme?.toLowerCase() === "tls"),
      login: pass !== undefined ? { user: first, pass } : first ? { token: first } : {},
    };
  } catch {
    return undefined;
  }
}
