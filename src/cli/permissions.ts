// Prints the paths that the server must be allowed to `read` or to `write`, as Deno's flags take them. The `start` task
// of every application runs this file by its path, before anything is installed, so it imports no package.
import { homedir } from "node:os";
import { dirname, join, relative, resolve } from "node:path";
import { BROKERS } from "../host/settings/brokers.ts";
import { processVariables } from "../host/settings/dot-env.ts";
import type { Variables } from "../host/settings/environment.ts";
import { readUrl } from "../storage/drivers/postgres/url.ts";

/** Deno splits its lists at every comma, and a task's `$(...)` turns any run of white space into one space. */
const UNSPEAKABLE = /,|\s\s|[^\S ]|^\s|\s$/;

function readVariables(): Variables {
  try {
    return processVariables();
  } catch {
    // The server says what is wrong with `.env`.
    return Deno.env.toObject();
  }
}

const variables = readVariables();
const setting = (name: string): string | undefined => variables[name]?.trim() || undefined;
const queryOf = (url = ""): Record<string, string | undefined> =>
  Object.fromEntries(new URLSearchParams(/\?([^#]*)/.exec(url)?.[1]));

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** The Unix socket that the driver will open, if the URL's first host is a folder. */
function socketOf(url: string): string | undefined {
  const first = (hosts = ""): string[] => hosts.split(",")[0].split(/:(?=\d*$)/);
  const query = queryOf(url);
  const [written, writtenPort] = first(/:\/\/(?:[^/?]*@)?([^/?]*)/.exec(url)?.[1]);
  const [host, port] = query.host
    ? first(query.host)
    : written
    ? [decode(written), writtenPort]
    : [first(variables.PGHOST)[0], first(variables.PGHOST)[1] || writtenPort];
  if (!host.includes("/")) return undefined;
  return `${host}/.s.PGSQL.${port || first(query.port || variables.PGPORT)[0] || 5432}`;
}

function filesOf(url: string): (string | undefined)[] {
  const { sslrootcert, sslcert, sslkey } = queryOf(url);
  const passwords = variables.PGPASSFILE ||
    (Deno.build.os === "windows"
      ? join(variables.APPDATA ?? "", "postgresql/pgpass.conf")
      : join(homedir(), ".pgpass"));
  return [sslrootcert === "system" ? undefined : sslrootcert, sslcert, sslkey, passwords];
}

/** The path, or else the nearest folder above it that can be put in a list. */
function speakable(path: string, access: string): string {
  for (let wider = path;; wider = dirname(resolve(wider))) {
    const spelling = [wider, relative(".", wider) || "."].find((text) => !UNSPEAKABLE.test(text));
    if (!spelling) continue;
    if (wider !== path) {
      console.error(
        "%s",
        `The server may ${access} all of ${JSON.stringify(wider)}, since a permission cannot name ` +
          `${JSON.stringify(path)}. To narrow that, use a path without commas or repeated spaces, such as a link.`,
      );
    }
    return spelling;
  }
}

const databases = Object.keys(variables).filter((name) => /^DATABASE_(DIRECT_)?URL(_|$)/.test(name) && setting(name))
  .map((name) => readUrl(setting(name)!).url);
// To connect to a socket, Deno asks for the right to read it and to write it.
const written = [setting("TENON_DATA_DIR") ?? ".data", ...databases.map(socketOf), queryOf(setting("REDIS_URL")).path];
const TLS_FILE = /^TENON_(TLS|PEER|UPSTREAM_.+)_(CA|CLIENT_CA|CERT|KEY)$/;
const brokerFiles = Object.values(BROKERS).flatMap(({ files = [] }) => files);
// PEM text in place of a path must not reach a command line. The server says what is wrong with it.
const certificates = [...Object.keys(variables).filter((name) => TLS_FILE.test(name)), ...brokerFiles].map(setting)
  .filter((path) => !/-----BEGIN|^LS0tLS1CRUdJTi/.test(path ?? ""));
const [access] = Deno.args;
if (access !== "read" && access !== "write") throw new Error(`Give "read" or "write", not ${JSON.stringify(access)}.`);
const paths = access === "write"
  ? written
  : [".", ...written, ...databases.flatMap(filesOf), ...certificates, setting("TENON_GRAPHQL_ALLOW_LIST")];
console.log("%s", [...new Set(paths)].flatMap((path) => path ? [speakable(path, access)] : []).join(","));
