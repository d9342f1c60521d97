import { execFileSync } from "node:child_process";
import { globSync } from "node:fs";
import postgres from "postgres";
import { Child } from "./child.ts";
import type { Site } from "./site.ts";

export interface PostgresServer {
  readonly url: string;
  readonly sql: postgres.Sql;
  /** Gives the database to a user with no special rights, and answers with its URL. */
  addOwner(): Promise<string>;
  /** Ends every connection of the shop. */
  cutConnections(): Promise<void>;
}

/** A new cluster on loopback. */
export async function startPostgres({ folder, ports, cleanup }: Site): Promise<PostgresServer> {
  // Debian keeps the server's programs off the PATH.
  const program = (name: string): string => globSync(`/usr/lib/postgresql/*/bin/${name}`).sort().at(-1) ?? name;
  const idOf = (flag: string): number => Number(execFileSync("id", [flag, "postgres"], { encoding: "utf8" }));
  // PostgreSQL refuses to run as root.
  const user = Deno.uid() === 0 ? { uid: idOf("-u"), gid: idOf("-g") } : undefined;
  const data = `${folder}/postgres`;
  await Deno.mkdir(data);
  if (user) await Promise.all([Deno.chmod(folder, 0o711), Deno.chown(data, user.uid, user.gid)]);

  const initdb = [program("initdb"), "-D", data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-sync"];
  await cleanup.use(new Child({ name: "initdb", folder, user, command: initdb })).run();
  const port = ports.take();
  const settings = [`port=${port}`, "listen_addresses=127.0.0.1", "unix_socket_directories=", "max_connections=300"];
  const command = [program("postgres"), "-D", data, ...settings.flatMap((setting) => ["-c", setting])];
  const server = cleanup.use(new Child({ name: "postgres", folder, user, command, lastSignal: "SIGQUIT" }));
  const url = `postgres://postgres@127.0.0.1:${port}/postgres`;
  const sql = postgres(url, { max: 1, backoff: () => 0.1, onnotice: () => {} });
  cleanup.defer(() => sql.end({ timeout: 1 }));
  await server.start(async () => (await sql`select 1`).length === 1);
  return {
    url,
    sql,
    async addOwner() {
      await sql.unsafe("create role shop login; alter database postgres owner to shop");
      return `postgres://shop@127.0.0.1:${port}/postgres`;
    },
    async cutConnections() {
      await sql`select pg_terminate_backend(pid) from pg_stat_activity where application_name = 'tenon'`;
    },
  };
}
