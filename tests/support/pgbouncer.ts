import { once } from "node:events";
import { existsSync } from "node:fs";
import net from "node:net";
import { delimiter } from "node:path";
import { spawn } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { postgresUrl, testWith } from "./servers.ts";

// Debian keeps it in /usr/sbin.
const program = [...Deno.env.get("PATH").split(delimiter), "/usr/sbin"].map((folder) => `${folder}/pgbouncer`)
  .find(existsSync);

/** Registers a test that needs PostgreSQL and PgBouncer. */
export function testWithPgBouncer(name, body) {
  if (program || Deno.env.get("TENON_TEST_REQUIRE_SERVERS")) testWith(["DATABASE_URL"], name, body);
  else Deno.test.ignore(`${name} (needs pgbouncer)`, body);
}

/**
 * A PgBouncer of its own, in transaction mode unless `settings` say otherwise. `url` leads through it to `target`.
 * Any other user's password is its name.
 */
export async function startPgBouncer(target, settings = {}) {
  if (!program) throw new Error("pgbouncer is not installed");
  const server = new URL(postgresUrl);
  const [user, password] = [server.username || "postgres", server.password].map(decodeURIComponent);
  const folder = await Deno.makeTempDir({ prefix: "tenon-test-" });
  await Deno.chmod(folder, 0o755);
  await Deno.writeTextFile(`${folder}/users`, `"${user}" "${password}"\n`);
  const url = new URL(target);
  const databases = `* = host=${url.hostname} port=${url.port || 5432} auth_user=${user}`;

  let child, ended;
  async function start(port) {
    const all = {
      listen_addr: "127.0.0.1",
      listen_port: port,
      unix_socket_dir: "",
      pool_mode: "transaction",
      auth_type: "trust",
      auth_file: `${folder}/users`,
      auth_query: "select usename, usename from pg_user where usename = $1",
      // So that one transaction's session is seldom that of the next.
      server_round_robin: 1,
      log_connections: 0,
      log_disconnections: 0,
      ...settings,
    };
    const lines = ["[databases]", databases, "[pgbouncer]", ...Object.entries(all).map((pair) => pair.join(" = "))];
    await Deno.writeTextFile(`${folder}/pgbouncer.ini`, `${lines.join("\n")}\n`);
    // It refuses to run as root.
    child = spawn(program, [...Deno.uid() === 0 ? ["-u", "nobody"] : [], `${folder}/pgbouncer.ini`]);
    let log = "";
    let running = true;
    child.stderr.on("data", (text) => log += text);
    ended = once(child, "close").then(() => running = false);
    while (running && !log.includes("process up")) await sleep(5);
    return running ? undefined : log;
  }
  // Another test may take the port first.
  for (let tries = 1; !child || child.exitCode !== null; tries++) {
    const probe = net.createServer().listen(0, "127.0.0.1");
    await once(probe, "listening");
    url.host = `127.0.0.1:${probe.address().port}`;
    await new Promise((resolve) => probe.close(resolve));
    const failure = await start(url.port);
    if (failure && tries === 3) throw new Error(failure);
  }
  const stop = () => (child.kill("SIGKILL"), ended);
  return {
    url: url.href,
    stop,
    restart: () => start(url.port),
    [Symbol.asyncDispose]: () => stop().then(() => Deno.remove(folder, { recursive: true })),
  };
}
