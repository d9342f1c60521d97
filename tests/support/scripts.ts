import { ok } from "@tenon/core";
import { startApp, valueOf } from "./apps.ts";
import { Alpha, alpha, alphaRows, beta } from "./probe.ts";

/**
 * Starts `alpha` and `beta` with handlers that run whatever function a test hands them, so that many cases can share
 * one database. `script(body)` is a request that makes any of their methods run `body(context)`.
 */
export async function startScripted(options, { migrations } = {}) {
  const bodies = [];
  const handle = async ({ number }, context) => {
    const answer = await bodies[number](context);
    return typeof answer?.ok === "boolean" ? answer : ok({});
  };
  const run = { handle };
  const modules = [
    alpha({ tables: true, dependsOn: ["beta"], write: run, read: run, ...migrations && { migrations } }),
    beta({ tables: true, change: run, look: run }),
  ];
  const app = await startApp({ modules }, options);
  const script = (body) => ({ number: bodies.push(body) - 1 });
  const valueIn = (method) => async (body, options) => {
    let value;
    valueOf(await app.call(method, script(async (context) => void (value = await body(context))), options));
    return value;
  };
  const read = valueIn(Alpha.read);
  return {
    ...app,
    script,
    /** The result of a command, and of a query. */
    command: (body, options) => app.call(Alpha.write, script(body), options),
    query: (body, options) => app.call(Alpha.read, script(body), options),
    /** What `body` returns, in a command and in a query that must succeed. */
    write: valueIn(Alpha.write),
    read,
    texts: async (options) =>
      (await read(({ db }) => db.select().from(alphaRows), options)).map(({ text }) => text).sort(),
    /** The message of the last error in the log. */
    lastError: () => app.logs.findLast(({ error }) => error)?.error.message,
  };
}
