// Applications that share this process, and reach each other over real sockets.
import { movesModules, startApp } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";

/** The scheme of each protocol between processes. */
export const PROTOCOLS = Object.entries({ Connect: "http", gRPC: "grpc" });

export const secret = () => crypto.randomUUID();

/** Registers a test once for each protocol. `body` gets its scheme. */
export function testOverBoth(name, body) {
  for (const [protocol, scheme] of PROTOCOLS) Deno.test(`${name}, over ${protocol}`, (t) => body(scheme, t));
}

const given = new Set();

/** A free port below those that the system hands out, so that it stays free while its server is down. */
function freePort() {
  for (;;) {
    const port = 12_000 + Math.floor(Math.random() * 12_000);
    if (given.has(port)) continue;
    try {
      Deno.listen({ hostname: "127.0.0.1", port }).close();
      given.add(port);
      return port;
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    }
  }
}

/** Where a process will listen: its settings as `env`, and `http` and `grpc` as other processes name it. */
export function freeAddress() {
  const [http, grpc] = [freePort(), freePort()];
  return {
    env: { PORT: String(http), GRPC_PORT: String(grpc) },
    http: `http://127.0.0.1:${http}`,
    grpc: `grpc://127.0.0.1:${grpc}`,
  };
}

/** The `TENON_REMOTE_*` settings for addresses by module. */
export function remotes(addresses, scheme) {
  return Object.fromEntries(
    Object.entries(addresses).map(([name, address]) => [`TENON_REMOTE_${name.toUpperCase()}`, address[scheme]]),
  );
}

/** As `startApp`, and listening. It also has `urls`, by scheme. */
export async function listening(application, options) {
  const app = await startApp(application, options);
  const addresses = await app.listen();
  return { ...app, ...addresses, urls: { http: addresses.http, grpc: addresses.grpc.replace("http", "grpc") } };
}

/**
 * One application for each module, under its name, and a bare `gateway`. All get `env`, and each its entry of `own`.
 * `addresses` says where the modules listen.
 */
export async function split(application, scheme, { database = "none", env, own = {} } = {}) {
  await using cleanup = new AsyncDisposableStack();
  const migrated = [env, ...Object.values(own)].some(movesModules) ? undefined : application.modules;
  const place = cleanup.use(await freshPlace(database, { migrated }));
  const addresses = Object.fromEntries(application.modules.map(({ name }) => [name, freeAddress()]));
  const secrets = { JWT_SECRET: secret(), TENON_SERVICE_SECRET: secret() };
  // All shards together must stay within the 100 connections that PostgreSQL allows by default.
  const shared = { ...secrets, DATABASE_POOL_SIZE: "4", ...remotes(addresses, scheme), ...env };
  const apps = {};
  for (const name of [...Object.keys(addresses), "gateway"]) {
    const hosts = { TENON_MODULES: name === "gateway" ? "none" : name, ...addresses[name]?.env };
    apps[name] = cleanup.use(await listening(application, { place, env: { ...shared, ...hosts, ...own[name] } }));
  }
  const owned = cleanup.move();
  return { ...apps, place, addresses, [Symbol.asyncDispose]: () => owned.disposeAsync() };
}

/** Posts a GraphQL document to the server at `http`. */
export async function graphql(http, query, { token, headers, path = "/graphql", signal } = {}) {
  const response = await fetch(http + path, {
    method: "POST",
    headers: { "content-type": "application/json", ...token && { authorization: `Bearer ${token}` }, ...headers },
    body: JSON.stringify({ query }),
    signal,
  });
  return { ...await response.json(), status: response.status, headers: response.headers };
}

/** The status and body of a probe. */
export async function probe(http, kind) {
  const response = await fetch(`${http}/health/${kind}`);
  return { ...await response.json(), status: response.status };
}
