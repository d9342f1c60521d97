import * as v from "valibot";
import { parseVersion } from "../../gateway/contracts/api-versions.ts";
import { type Network, parseNetwork } from "../../gateway/identity/client-address.ts";
import { TENANT_NAME } from "../../gateway/identity/identity.ts";
import { isTrustedUrl } from "../../gateway/identity/provider/fetch-json.ts";
import { MOST_HEADER_BYTES } from "../../gateway/intake/header-size.ts";
import { LOG_LEVELS } from "../../mediator/observe/log.ts";
import { parseDuration } from "../../mediator/time/duration.ts";
import { readNatsUrl } from "../../messaging/transports/nats/address.ts";
import { parseConnectionString, parseNamespace } from "../../messaging/transports/service-bus/address.ts";
import type { Parsed, Variables } from "./environment.ts";

type Setting<T> = v.GenericSchema<string, T>;

/** `docker run --env-file` leaves the quotes around a value. */
const unquoted = (text: string): string => text.replace(/^(["'])(.+)\1$/s, "$2").trim();

/** A name or an address that is checked where it is used. Not for a secret, whose quotes may be part of it. */
const plain = v.pipe(v.string(), v.transform(unquoted));

/** A setting that `parse` reads, as it is or without its quotes, or refuses by returning `undefined`. */
function setting<T>(expectation: string, parse: (text: string) => T | undefined): Setting<T> {
  return v.pipe(
    v.string(),
    v.rawTransform(({ dataset, addIssue, NEVER }) =>
      parse(dataset.value) ?? parse(unquoted(dataset.value)) ?? (addIssue({ message: `must be ${expectation}` }), NEVER)
    ),
  );
}

function integer(min: number, max = Number.MAX_SAFE_INTEGER): Setting<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  return setting(
    `a whole number ${range}`,
    (text) => /^\d+$/.test(text) && +text >= min && +text <= max ? +text : undefined,
  );
}

function oneOf<const T extends string>(values: readonly T[]): Setting<T> {
  return setting(`one of ${values.join(", ")}`, (text) => values.find((value) => value === text.toLowerCase()));
}

function list<T>(expectation: string, parse: (text: string) => T | undefined): Setting<T[]> {
  return setting(`a comma-separated list of ${expectation}`, (text) => {
    const items = text.split(",").map((item) => item.trim()).filter(Boolean).map(parse);
    return items.includes(undefined) ? undefined : items as T[];
  });
}

function url(...schemes: string[]): Setting<string> {
  const starts = schemes.map((scheme) => `${scheme}://`);
  return setting(`a URL that starts with ${starts.join(" or ")}, with its password percent-encoded`, (text) => {
    const start = starts.find((start) => text.toLowerCase().startsWith(start));
    return start && isServerAddress(text.slice(start.length)) ? start + text.slice(start.length) : undefined;
  });
}

/** A bare "/", "?" or "#" in a password would pass the rest of it off as a host or a path, which messages show. */
function isServerAddress(text: string): boolean {
  const [, credentials = "", hosts] = /^([^/?#]*@)?([^/?#@]*)[^@]*$/.exec(text) ?? [];
  return hosts !== undefined && !/%(?![\da-f]{2})/i.test(credentials) &&
    hosts.split(",").every((host) => URL.canParse(`any://${host.replace(/^(?=:|$)/, "host")}`));
}

/** A bare number would be milliseconds, where whoever writes `JWT_TTL=3600` means seconds. */
function parseWithUnit(text: string): number | undefined {
  return /[a-z]$/i.test(text) ? parseDuration(text) : undefined;
}

const DURATION = 'a duration such as "500ms" or "30s", with its unit';
const duration = setting(DURATION, parseWithUnit);
const flag = setting(
  "true or false",
  (text) => /^(true|1|yes|on)$/i.test(text) ? true : /^(false|0|no|off)$/i.test(text) ? false : undefined,
);
const secrets = setting("at least 32 characters, such as the output of `openssl rand -hex 32`", (text) => {
  const several = text.split(",").map((part) => part.trim()).filter(Boolean);
  return several.length > 0 && several.every((part) => part.length >= 32)
    ? several
    : text.length >= 32
    ? [text]
    : undefined;
});

function parseOrigin(text: string): string | undefined {
  const parsed = URL.parse(text);
  return text === "*"
    ? text
    : parsed?.host && parsed.pathname.length <= 1
    ? `${parsed.protocol}//${parsed.host}`
    : undefined;
}

function parsePublicUrl(text: string): string | undefined {
  const parsed = URL.parse(text);
  const isPlain = parsed && /^https?:$/.test(parsed.protocol) && parsed.href === parsed.origin + parsed.pathname;
  return isPlain ? parsed.href.replace(/\/+$/, "") : undefined;
}

const claimNames = setting("the name of a claim, or several with commas between them", (text) => {
  const names = text.split(",").map((name) => name.trim()).filter(Boolean);
  return names.length > 0 ? names : undefined;
});

/** Every setting of the framework. `docs/reference/settings.md` describes them. */
export const SETTINGS = {
  HOST: v.optional(v.string(), "127.0.0.1"),
  PORT: v.optional(integer(0, 65535), "4000"),
  GRPC_PORT: v.optional(integer(0, 65535), "4001"),
  TENON_TLS_CERT: v.optional(v.string()),
  TENON_TLS_KEY: v.optional(v.string()),
  TENON_TLS_CLIENT_CA: v.optional(v.string()),
  TENON_ENV: v.optional(oneOf(["development", "production"]), "development"),
  TENON_DATA_DIR: v.optional(v.string(), ".data"),
  DATABASE_URL: v.optional(url("postgres", "postgresql")),
  DATABASE_DIRECT_URL: v.optional(url("postgres", "postgresql")),
  DATABASE_MIGRATION_WAIT: v.optional(duration, "10m"),
  DATABASE_POOL_SIZE: v.optional(integer(2, 1000), "20"),
  DATABASE_MAX_PREPARED_STATEMENTS: v.optional(integer(0), "500"),
  REDIS_URL: v.optional(url("redis", "rediss")),
  REDIS_PREFIX: v.optional(v.string(), "tenon"),
  AMQP_URL: v.optional(url("amqp", "amqps")),
  AMQP_PREFIX: v.optional(
    setting('letters, digits, ".", "_" and "-"', (text) => /^[\w.-]{1,100}$/.test(text) ? text : undefined),
    "tenon",
  ),
  NATS_URL: v.optional(setting(
    "a URL that starts with nats:// or tls://, with its password percent-encoded and no path, or several with one " +
      "login and commas between them",
    (text) => readNatsUrl(text) && text,
  )),
  NATS_PREFIX: v.optional(
    setting('letters, digits, "_" and "-"', (text) => /^[\w-]{1,100}$/.test(text) ? text : undefined),
    "tenon",
  ),
  NATS_CREDS: v.optional(v.string()),
  NATS_CA: v.optional(v.string()),
  NATS_CERT: v.optional(v.string()),
  NATS_KEY: v.optional(v.string()),
  NATS_REPLICAS: v.optional(integer(1, 5), "1"),
  NATS_MAX_BYTES: v.optional(integer(1 << 20)),
  AZURE_SERVICE_BUS_CONNECTION_STRING: v.optional(setting(
    "a connection string as the portal shows it: Endpoint=sb://...;SharedAccessKeyName=...;SharedAccessKey=...",
    (text) => parseConnectionString(text) && text,
  )),
  AZURE_SERVICE_BUS_NAMESPACE: v.optional(
    setting("a namespace, such as shop.servicebus.windows.net", (text) => parseNamespace(text) && text),
  ),
  AZURE_SERVICE_BUS_PREFIX: v.optional(
    setting(
      'letters, digits, ".", "_" and "-", with a letter or a digit first',
      (text) => /^[a-z\d][\w.-]{0,99}$/i.test(text) ? text.toLowerCase() : undefined,
    ),
    "tenon",
  ),
  AZURE_SERVICE_BUS_MAX_MESSAGE_BYTES: v.optional(integer(4096, 100 << 20), String(256 << 10)),
  DAPR_PUBSUB: v.optional(plain),
  // SNS and SQS cut a name off at 80 characters.
  DAPR_PREFIX: v.optional(
    setting('letters, digits, ".", "_" and "-"', (text) => /^[\w.-]{1,60}$/.test(text) ? text : undefined),
    "tenon",
  ),
  DAPR_MAX_MESSAGE_BYTES: v.optional(integer(4096, 24 << 20), String(4 << 20)),
  DAPR_HTTP_ENDPOINT: v.optional(plain),
  DAPR_HTTP_PORT: v.optional(plain),
  DAPR_API_TOKEN: v.optional(v.string()),
  APP_API_TOKEN: v.optional(v.string()),
  TENON_EVENTS_POLL_INTERVAL: v.optional(duration, "1s"),
  TENON_EVENTS_BATCH_SIZE: v.optional(integer(1, 10_000), "200"),
  TENON_EVENTS_RETENTION: v.optional(duration, "7d"),
  TENON_EVENTS_HANDLER_GRACE: v.optional(duration, "2m"),
  // RabbitMQ 4 refuses a message above 16 MiB, and one refused event would hold up all behind it.
  TENON_EVENTS_MAX_BYTES: v.optional(integer(1024, 15 << 20), String(4 << 20)),
  TENON_MODULES: v.optional(list("module names", (name) => name.toLowerCase())),
  TENON_SERVICE_SECRET: v.optional(secrets),
  TENON_PEER_CA: v.optional(v.string()),
  TENON_PEER_CERT: v.optional(v.string()),
  TENON_PEER_KEY: v.optional(v.string()),
  TENON_PEER_SERVER_NAME: v.optional(v.string()),
  JWT_SECRET: v.optional(secrets),
  JWT_ISSUER: v.optional(v.string(), "tenon"),
  JWT_AUDIENCE: v.optional(v.string(), "tenon"),
  JWT_TTL: v.optional(duration, "1h"),
  OIDC_ISSUER: v.optional(v.string()),
  OIDC_AUDIENCE: v.optional(v.string()),
  OIDC_JWKS_URL: v.optional(
    setting("an https URL, or an http URL on this machine", (text) => isTrustedUrl(text) ? text : undefined),
  ),
  OIDC_AUDIENCE_CLAIM: v.optional(claimNames, "aud"),
  OIDC_USER_CLAIM: v.optional(claimNames),
  OIDC_ROLES_CLAIM: v.optional(claimNames),
  OIDC_PERMISSIONS_CLAIM: v.optional(claimNames),
  OIDC_TENANT_CLAIM: v.optional(claimNames),
  TENON_TENANTS: v.optional(
    list(
      'names made of letters, digits, ".", "_" and "-"',
      (name) => TENANT_NAME.test(name.toLowerCase()) ? name.toLowerCase() : undefined,
    ),
    "",
  ),
  TENON_PUBLIC_URL: v.optional(setting("a URL such as https://api.example.com", parsePublicUrl)),
  TENON_TRUSTED_PROXIES: v.optional(list<Network>("IP addresses or CIDR ranges", parseNetwork), ""),
  TENON_CORS_ORIGINS: v.optional(list("origins such as https://app.example.com", parseOrigin), ""),
  TENON_API_VERSION: v.optional(setting("a version such as 2", parseVersion)),
  TENON_TIMEOUT: v.optional(duration, "30s"),
  TENON_SHUTDOWN_TIMEOUT: v.optional(duration, "20s"),
  TENON_SHUTDOWN_DELAY: v.optional(
    setting(DURATION, (text) => /^0 *m?s?$/i.test(text) ? 0 : parseWithUnit(text)),
    "0",
  ),
  TENON_MAX_IN_FLIGHT: v.optional(integer(1), "2000"),
  TENON_DIRECT_PATHS: v.optional(flag, "true"),
  OTEL_DENO: v.optional(flag, "false"),
  TENON_LOG_LEVEL: v.optional(oneOf(LOG_LEVELS), "info"),
  TENON_LOG_PAYLOADS: v.optional(flag, "false"),
  TENON_CACHE_BYTES: v.optional(integer(1024), String(64 << 20)),
  TENON_IDEMPOTENCY_BYTES: v.optional(integer(1 << 20), String(32 << 20)),
  TENON_MAX_RATE_LIMIT_COUNTERS: v.optional(integer(100), "100000"),
  TENON_TOKEN_CACHE_BYTES: v.optional(integer(1024), String(4 << 20)),
  TENON_MAX_BODY_BYTES: v.optional(integer(1024, 2 ** 32 - 1), String(4 << 20)),
  TENON_MAX_ARRIVING_BYTES: v.optional(integer(1024), String(256 << 20)),
  TENON_MAX_HEADER_BYTES: v.optional(integer(1024, MOST_HEADER_BYTES), String(MOST_HEADER_BYTES)),
  TENON_MAX_RESPONSE_BYTES: v.optional(integer(1024, 2 ** 32 - 1), String(64 << 20)),
  TENON_MAX_VALUES: v.optional(integer(100), "50000"),
  TENON_MAX_NESTING: v.optional(integer(8, 100), "100"),
  TENON_BODY_TIMEOUT: v.optional(duration, "30s"),
  TENON_MAX_STREAMS: v.optional(integer(1), "10000"),
  TENON_GRAPHQL_MAX_SOCKET_OPERATIONS: v.optional(integer(1), "100"),
  TENON_GRAPHQL_MAX_UNSENT_BYTES: v.optional(integer(1024), String(16 << 20)),
  TENON_GRAPHQL_CACHE_BYTES: v.optional(integer(1024), String(32 << 20)),
  TENON_GRAPHQL_MAX_TOKENS: v.optional(integer(1), "10000"),
  TENON_GRAPHQL_MAX_DEPTH: v.optional(integer(1), "32"),
  TENON_GRAPHQL_MAX_ALIASES: v.optional(integer(0), "100"),
  TENON_GRAPHQL_MAX_DEFERRED: v.optional(integer(0), "20"),
  TENON_GRAPHQL_MAX_COST: v.optional(integer(1), "50000"),
  TENON_GRAPHQL_MAX_BATCH: v.optional(integer(0), "10"),
  TENON_GRAPHQL_ALLOW_LIST: v.optional(v.string()),
};

export type HostSettings = Parsed<typeof SETTINGS>;

/** What is wrong between settings. A process that hosts no module needs no secret. */
export function checkSettings(settings: HostSettings, variables: Variables, hostsModules: boolean): string[] {
  const problems: string[] = [];
  const isSet = (name: string): boolean => Boolean(variables[name]?.trim());
  if (settings.TENON_ENV === "production" && hostsModules && !isSet("JWT_SECRET") && !isSet("OIDC_ISSUER")) {
    problems.push("JWT_SECRET must be set in production. Use the output of `openssl rand -hex 32`.");
  }
  if (settings.PORT !== 0 && settings.PORT === settings.GRPC_PORT) {
    problems.push(`PORT and GRPC_PORT are both ${settings.PORT}. Change one of them.`);
  }
  return problems;
}
