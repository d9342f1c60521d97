import { defineModule } from "@tenon/core";
import assert from "node:assert/strict";
import { startApp } from "../../support/apps.ts";
import { testWith } from "../../support/servers.ts";

export const MB = 1 << 20;
const PLACEMENTS = ["local", "http", "grpc"];
const SECRETS = { JWT_SECRET: "j".repeat(32), TENON_SERVICE_SECRET: "s".repeat(32) };

/** Registers a test for a module in the client's own process, and behind a gateway over each protocol. */
export function testPlaced(name, body, settings = []) {
  for (const placement of PLACEMENTS) testWith(settings, `${name} (${placement})`, (t) => body(placement, t));
}

/**
 * Serves the module `beta` on sockets. `host` runs its handlers, and `front` is what clients reach at `url`. They are
 * the same where the placement is "local".
 */
export async function serveRoutes(handlers, { placement = "local", env, database, module, application } = {}) {
  await using cleanup = new AsyncDisposableStack();
  const migrations = database && new URL("../../support/probe-migrations/beta", import.meta.url);
  const app = { modules: [defineModule({ name: "beta", handlers, migrations, ...module })], ...application };
  const host = cleanup.use(await startApp(app, { database, env: { ...SECRETS, ...env } }));
  const { http, grpc } = await host.listen();
  const remote = {
    TENON_MODULES: "none",
    TENON_REMOTE_BETA: placement === "grpc" ? grpc.replace("http", "grpc") : http,
  };
  const front = placement === "local"
    ? host
    : cleanup.use(await startApp(app, { env: { ...SECRETS, ...env, ...remote } }));
  const url = (await front.listen()).http;
  const owned = cleanup.move();
  return {
    host,
    front,
    url,
    /** `line` is such as "PUT /files/1". */
    send(line, init) {
      const [method, path] = line.split(" ");
      return fetch(url + path, { method, redirect: "manual", ...init });
    },
    signedIn: async (id = "ann", options) => ({
      authorization: `Bearer ${await host.issueToken({ id, roles: [] }, options)}`,
    }),
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

/** The status and the reason of a response that must be problem details, such as "404 FILE_NOT_FOUND". */
export async function problemOf(response) {
  response = await response;
  const text = await response.text();
  assert.equal(response.headers.get("content-type"), "application/problem+json", `${response.status} ${text}`);
  const { status, reason } = JSON.parse(text);
  assert.equal(status, response.status);
  return `${status} ${reason}`;
}

export async function textOf(response) {
  response = await response;
  return `${response.status} ${await response.text()}`;
}

/** A connection that has sent the head of a request, exactly as it is given. */
export async function openRequest(url, line, headers = {}) {
  const socket = await Deno.connect({ hostname: "127.0.0.1", port: Number(new URL(url).port) });
  const write = async (data) => {
    const bytes = typeof data === "string" ? new TextEncoder().encode(data) : data;
    for (let at = 0; at < bytes.length;) at += await socket.write(bytes.subarray(at));
  };
  const lines = Object.entries({ host: "localhost", ...headers }).map((header) => header.join(": "));
  await write(`${line} HTTP/1.1\r\n${lines.join("\r\n")}\r\n\r\n`);
  const buffer = new Uint8Array(1 << 16);
  return {
    write,
    read: async () => new TextDecoder().decode(buffer.subarray(0, await socket.read(buffer) ?? 0)),
    [Symbol.dispose]: () => socket.close(),
  };
}

/** A stream of so many megabytes. `progress.made` says how many have been asked for. */
export function megabytes(count, progress = { made: 0 }) {
  return new ReadableStream({
    pull: (queue) => progress.made < count ? queue.enqueue(new Uint8Array(MB).fill(progress.made++)) : queue.close(),
    cancel: () => void (progress.cancelled = true),
  }, { highWaterMark: 0 });
}

export async function sizeOf(stream) {
  let size = 0;
  for await (const chunk of stream) size += chunk.length;
  return size;
}
