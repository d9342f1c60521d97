// The same application twice: as it runs by default, and with the direct paths off.
import { fail, ok } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { startApp } from "../../support/apps.ts";

/** Mostly `usual`, and now and then one of the odd values. */
export const rarely = (usual, ...odd) => fc.oneof({ weight: 12, arbitrary: usual }, fc.constantFrom(...odd));

const JWT_SECRET = "the secret that both twins share, for tests";

/** Answers as its request's text says. */
export function obey(request) {
  if (request.text === "throw") throw new Error("the secret cause");
  if (request.text === "fail") return fail("UNAVAILABLE", "BUSY", "Später, bitte", { retryAfterMs: 1500 });
  return ok(request.text === "large" ? { text: "é".repeat(600) } : request);
}

/** `application` may be a function of whether the twin is the direct one. */
export async function startTwins(application, env) {
  await using cleanup = new AsyncDisposableStack();
  const create = (direct) => typeof application === "function" ? application(direct) : application;
  const start = async (TENON_DIRECT_PATHS) =>
    cleanup.use(
      await startApp(create(TENON_DIRECT_PATHS === "true"), { env: { JWT_SECRET, TENON_DIRECT_PATHS, ...env } }),
    );
  const [direct, stock] = [await start("true"), await start("false")];
  const owned = cleanup.move();
  const twins = {
    direct,
    stock,
    /** How many requests never reached a library's adapter. */
    taken: 0,
    post: (path, body, headers) => twins.send("POST", path, body, headers),
    get: (path, headers) => twins.send("GET", path, undefined, headers),
    /** Sends to both, asserts that they answer and log alike, and gives the answer. */
    async send(...request) {
      const [actual, expected] = [await send(direct, ...request), await send(stock, ...request)];
      assert.ok(expected.adapted || expected.answer.status !== 200);
      if (!actual.adapted && actual.answer.status === 200) twins.taken++;
      assert.deepEqual(actual.answer, expected.answer);
      return actual.answer;
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
  return twins;
}

/** What an application has logged since the last call, without what differs from run to run. */
export function takeLogs(app) {
  return app.logs.splice(0).map(({ level, message, outcome, reason }) => `${level} ${message} ${outcome} ${reason}`)
    .sort();
}

async function send(app, method, path, content, given = {}) {
  const body = typeof content === "string" ? new TextEncoder().encode(content) : content;
  const headers = Object.entries({
    ...body && { "content-type": "application/json", "content-length": String(body.length) },
    "x-request-id": "the-request",
    ...given,
  }).filter(([, value]) => value !== undefined);
  const request = new Request(`http://localhost${path}`, { method, headers, body });
  // The libraries always ask for the signal. The direct paths do so only for a slow call.
  const { signal } = request;
  let adapted = false;
  Object.defineProperty(request, "signal", { get: () => (adapted = true, signal) });
  const response = await app.fetch(request);
  const bytes = await response.bytes();
  const answer = {
    status: response.status,
    // The server adds the length of a body that it is given whole.
    headers: Object.fromEntries([...response.headers].filter(([name]) => name !== "content-length")),
    text: new TextDecoder().decode(bytes),
    bytes: bytes.toHex(),
    logs: takeLogs(app),
  };
  return { adapted, answer };
}
