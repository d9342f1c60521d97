// Consoles hand out URLs for libpq, Prisma and JDBC. The driver would send the server every parameter that it does not
// know itself, and the server would refuse the connection.

/** Parameters for other clients that change nothing here, and weaken nothing by being left out. */
const IGNORED = new Set(
  `schema currentschema connection_limit pool_timeout socket_timeout statement_cache_size max_connection_lifetime
   max_idle_connection_lifetime preparethreshold supa workaround uselibpqcompat keepalives keepalives_interval
   keepalives_count fallback_application_name client_encoding sslcompression sslsni load_balance_hosts`.split(/\s+/),
);

/** Parameters that have another name or value here. An empty one is dropped. */
const TRANSLATED: Readonly<Record<string, string>> = {
  "sslmode=no-verify": "sslmode=require",
  "sslaccept=strict": "sslmode=verify-full",
  "sslaccept=accept_invalid_certs": "",
  "gssencmode=disable": "",
  "gssencmode=prefer": "",
  "target_session_attrs=any": "",
};

/** Parameters whose values are words, in any case. */
const WORDS = /^(ssl|sslmode|sslaccept|gssencmode|channel_binding|target_session_attrs|pgbouncer|pool_mode)$/;

/** A URL as the driver reads it, and whether it says that it leads to a pooler. */
export function readUrl(given: string): { url: string; pooled: boolean } {
  const [, base, query = ""] = /^([^?#]*)(?:\?([^#]*))?/.exec(given)!;
  const [kept, translated] = [new URLSearchParams(), [] as string[]];
  let pooled = false;
  for (const [typed, text] of new URLSearchParams(query)) {
    const name = typed.trim().toLowerCase();
    const value = WORDS.test(name) ? text.trim().toLowerCase() : text;
    if (name === "pgbouncer" || name === "pool_mode") pooled ||= /^(true|1|yes|on|transaction)$/.test(value);
    else if (Object.hasOwn(TRANSLATED, `${name}=${value}`)) translated.push(TRANSLATED[`${name}=${value}`]);
    else if (name === "keepalives_idle") kept.append("keep_alive", value);
    else if (!IGNORED.has(name)) kept.append(name, value);
  }
  // Of two with one name, the driver takes the later.
  return { url: `${base}?${[String(kept), ...translated].filter(Boolean).join("&")}`, pooled };
}

/** Takes `-c name=value` and `--name=value` out of the start-up parameter `options`. The rest may be for a proxy. */
export function readOptions(options: string): { settings: Record<string, string>; rest: string } {
  const settings: Record<string, string> = {};
  const rest = options.replace(/(?<!\S)(?:-c\s*|--)([\w.-]+)=((?:\\.|\S)*)/g, (_, name: string, value: string) => {
    settings[name.replaceAll("-", "_")] = value.replace(/\\(.)/g, "$1");
    return "";
  });
  return { settings, rest: rest.trim() };
}

export function writeOptions(settings: Readonly<Record<string, string>>): string {
  return Object.entries(settings).map((pair) => `-c ${pair.join("=").replace(/[\\\s]/g, "\\$&")}`).join(" ");
}
