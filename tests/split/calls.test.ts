import { fail, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { outcomeOf, startApp, until, valueOf } from "../support/apps.ts";
import { Alpha, alpha, Beta, beta } from "../support/probe.ts";
import { freeAddress, listening, split, testOverBoth } from "./topologies.ts";

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");

/** `alpha.read` passes its request to `beta.look`. */
const chain = (look, more) => ({
  modules: [
    alpha({ dependsOn: ["beta"], read: { handle: (request, { call }) => call(Beta.look, request) }, ...more }),
    beta({ look }),
  ],
});
const aborted = (signal) => new Promise((resolve) => signal.addEventListener("abort", resolve));

testOverBoth("a failure has the same code and details in GraphQL, local or remote", async (scheme) => {
  const details = { fields: [{ path: "items[0].name", code: "GONE", message: "Ä, 100% gone" }], retryAfterMs: 1500 };
  const application = chain({ handle: ({ text }) => fail(text, "NO_LUCK", "Nicht gefunden: 100% ü", details) });
  await using local = await startApp(application);
  await using apps = await split(application, scheme);
  for (const code of ["NOT_FOUND", "UNAVAILABLE", "DEADLINE_EXCEEDED", "CANCELLED", "INTERNAL", "UNAUTHENTICATED"]) {
    const ask = async (app) =>
      (await app.graphql(`{ read(text: "${code}") { text } }`, { headers: { "x-request-id": "same" } })).errors;
    const errors = await ask(apps.gateway);
    assert.deepEqual(errors[0].extensions, { code, reason: "NO_LUCK", requestId: "same", ...details });
    assert.deepEqual(errors, await ask(local));
  }
});

testOverBoth("a thrown error is logged where it happens, and travels as its request id only", async (scheme) => {
  await using apps = await split(chain({ handle: () => Promise.reject(new Error("hunter2")) }), scheme);
  const { errors } = await apps.gateway.graphql("{ read { text } }");
  const { code, requestId } = errors[0].extensions;
  assert.equal(code, "INTERNAL");
  assert.doesNotMatch(Deno.inspect([errors, apps.gateway.logs, apps.alpha.logs], { depth: 9 }), /hunter2/);
  assert.match(Deno.inspect(apps.beta.logs, { depth: 9 }), new RegExp(`(?=[^]*hunter2)(?=[^]*${requestId})`));
});

testOverBoth("the caller, the tenant and the address reach the last hop", async (scheme) => {
  const handle = (_request, { caller, tenant, address }) =>
    ok({ text: [caller.id, caller.roles, tenant, address].join(" ") });
  await using apps = await split(chain({ handle }), scheme, {
    env: { TENON_TENANTS: "acme" },
    own: { gateway: { TENON_TRUSTED_PROXIES: "127.0.0.1" } },
  });
  const token = await apps.alpha.issueToken({ id: "zoë", roles: ["admin"], tenant: "acme" });
  const response = await fetch(`${apps.gateway.http}/probe.v1.AlphaService/Read`, {
    method: "POST",
    headers: { "content-type": "application/json", authorization: `Bearer ${token}`, "x-forwarded-for": "2001:db8::1" },
    body: "{}",
  });
  assert.deepEqual(await response.json(), { text: "zoë admin acme 2001:db8::/64" });
});

testOverBoth("each hop gets only what is left of the deadline, and a stalled one is cancelled", async (scheme) => {
  const SPENT_MS = 200;
  const left = {};
  let freed = false;
  const handle = async (request, { call, cancellation }) => {
    left.alpha = cancellation.deadline - performance.now();
    await new Promise((resolve) => setTimeout(resolve, SPENT_MS));
    return await call(Beta.look, request);
  };
  const stall = async (_request, { signal, cancellation }) => {
    left.beta = cancellation.deadline - performance.now();
    await aborted(signal);
    freed = true;
    return ok({});
  };
  await using apps = await split(chain({ handle: stall }, { read: { handle } }), scheme);
  // On a busy machine, the deadline may pass before the last hop.
  await until(async () => {
    left.beta = undefined;
    assert.equal(outcomeOf(await apps.gateway.call(Alpha.read, {}, { timeout: "1500ms" })), "DEADLINE_EXCEEDED");
    return left.beta !== undefined;
  });
  assert.ok(left.alpha < 1510 && left.beta < left.alpha - SPENT_MS / 2, JSON.stringify(left));
  await until(() => freed);
});

testOverBoth("a caller that leaves cancels the last hop", async (scheme) => {
  let signal;
  const handle = (_request, context) => aborted(signal = context.signal).then(() => ok({}));
  await using apps = await split(chain({ handle }), scheme, { env: { TENON_TIMEOUT: "5m" } });
  const leave = new AbortController();
  const result = apps.gateway.call(Alpha.read, {}, { signal: leave.signal });
  await until(() => signal);
  collectGarbage();
  leave.abort();
  assert.equal(outcomeOf(await result), "CANCELLED");
  await until(() => signal.aborted, "the callee to be cancelled");
});

testOverBoth("a quiet stream is freed at the callee when its client leaves", async (scheme) => {
  let open = 0;
  async function* handle({ number }, { signal }) {
    open++;
    try {
      if (number) yield ok({ number });
      await aborted(signal);
    } finally {
      open--;
    }
  }
  await using apps = await split({ modules: [alpha({ watch: { handle } })] }, scheme);
  for (const number of [1, 0]) {
    const leave = new AbortController();
    const query = `subscription { watch(number: ${number}) { number } }`;
    let received = "";
    const reading = fetch(`${apps.gateway.http}/graphql`, {
      method: "POST",
      headers: { "content-type": "application/json", accept: "text/event-stream" },
      body: JSON.stringify({ query }),
      signal: leave.signal,
    }).then(async ({ body }) => {
      for await (const text of body.pipeThrough(new TextDecoderStream())) received += text;
    });
    await until(() => number ? received.includes("event: next") : open === 1);
    // A runtime may hold the link from a signal to its request weakly.
    collectGarbage();
    leave.abort();
    await assert.rejects(reading, { name: "AbortError" });
    await until(() => open === 0, `the callee to end a stream of ${number} items`, 5000);
  }
  for await (const _ of apps.gateway.call(Alpha.watch, { number: 1 })) break;
  await until(() => open === 0, "the callee to end a stream that code has left", 5000);
});

testOverBoth("streams cross processes in both directions, with their failure last", async (scheme) => {
  const handle = () => ReadableStream.from([ok({ number: 1 }), ok({ number: 2 }), fail("ABORTED", "ENOUGH", "Enough")]);
  await using apps = await split({ modules: [alpha({ watch: { handle } })] }, scheme);
  const items = await Array.fromAsync(apps.gateway.call(Alpha.watch, {}));
  assert.deepEqual(items.map(({ value, failure }) => value?.number ?? failure.reason), [1, 2, "ENOUGH"]);
  assert.equal(valueOf(await apps.gateway.call(Alpha.upload, ReadableStream.from([{}, {}, {}]))).number, 3);
});

testOverBoth("a message of megabytes crosses two processes", async (scheme) => {
  await using apps = await split(chain(), scheme);
  const text = "ü".repeat(1 << 20);
  assert.ok(valueOf(await apps.gateway.call(Alpha.read, { text })).text === text);
});

testOverBoth("two processes that each take the other for the host end the circle", async (scheme) => {
  const [one, two] = [freeAddress(), freeAddress()];
  const at = (own, other) =>
    listening({ modules: [beta()] }, { env: { ...own.env, TENON_REMOTE_BETA: other[scheme] } });
  await using first = await at(one, two);
  await using _second = await at(two, one);
  for (const forwards of ["0", "-1e9", "many"]) {
    const response = await fetch(`${first.http}/probe.v1.BetaService/Look`, {
      method: "POST",
      headers: { "content-type": "application/json", "tenon-forwards": forwards, "connect-timeout-ms": "3000" },
      body: "{}",
    });
    assert.match((await response.json()).message, /^No process hosts this module/);
  }
});
