import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { certificate } from "./certificates.ts";
import { tempDir } from "./places.ts";

const ASK_FOR_PASSWORD = new Uint8Array([82, 0, 0, 0, 8, 0, 0, 0, 3]);

/**
 * Two more ways to the database at `target`, with files outside the project, behind links, as Kubernetes mounts them.
 * `socketUrl` is a Unix socket. `tlsUrl` needs an authority, a client's certificate, and the password in `passfile`.
 */
export async function postgresFronts(target) {
  const cleanup = new AsyncDisposableStack();
  const { path } = cleanup.use(await tempDir());
  const { hostname, port, username, pathname } = new URL(target);
  const upstream = () => net.connect({ host: hostname, port: Number(port) || 5432 });
  const join = (a, b) => {
    for (const [from, to] of [[a, b], [b, a]]) from.on("error", () => {}).on("close", () => to.destroy()).pipe(to);
  };
  const listen = async (server, ...address) => {
    await once(server.listen(...address), "listening");
    cleanup.defer(() => void server.close());
    return server.address().port;
  };

  const mount = `${path}/my secrets`;
  await Deno.mkdir(`${mount}/..2026`, { recursive: true });
  await Deno.symlink("..2026", `${mount}/..data`);
  const own = await certificate(`${mount}/..2026/server`, "IP:127.0.0.1");
  const client = await certificate(`${mount}/..2026/client`, "DNS:client.invalid");
  await Deno.writeTextFile(`${mount}/..2026/passwords`, "*:*:*:*:sesame\n", { mode: 0o600 });
  for (const name of ["server.pem", "client.pem", "client.key", "passwords"]) {
    await Deno.symlink(`..data/${name}`, `${mount}/${name}`);
  }

  const secure = tls.createServer({ ...own, ca: client.cert, requestCert: true }, (socket) => {
    socket.on("error", () => {}).once("data", (startup) => {
      socket.write(ASK_FOR_PASSWORD);
      socket.once("data", (password) => {
        if (!password.includes("sesame")) return void socket.destroy();
        const server = upstream();
        server.write(startup);
        join(socket, server);
      });
    });
  });
  const inner = await listen(secure, 0, "127.0.0.1");
  const agreeToTls = (socket) =>
    socket.on("error", () => {}).once("data", () => (socket.write("S"), join(socket, net.connect(inner, "127.0.0.1"))));
  const outer = await listen(net.createServer(agreeToTls), 0, "127.0.0.1");

  await Deno.mkdir(`${path}/run`);
  await Deno.symlink("run", `${path}/var run`);
  await listen(net.createServer((socket) => join(socket, upstream())), `${path}/run/.s.PGSQL.5432`);

  const files = { sslrootcert: "server.pem", sslcert: "client.pem", sslkey: "client.key" };
  const query = Object.entries(files).map(([name, file]) => `&${name}=${encodeURIComponent(`${mount}/${file}`)}`);
  return {
    socketFolder: `${path}/var run`,
    socketUrl: `postgres://${username}@${pathname}?host=${path}/var run`,
    tlsUrl: `postgres://${username}@127.0.0.1:${outer}${pathname}?sslmode=verify-full${query.join("")}`,
    passfile: `${mount}/passwords`,
    [Symbol.asyncDispose]: () => cleanup.disposeAsync(),
  };
}
