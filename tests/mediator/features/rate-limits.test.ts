import { authenticated, fail, ok } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { FailureError } from "../../../src/mediator/values/result.ts";
import { outcomeOf, startApp, until } from "../../support/apps.ts";
import { Alpha, alpha } from "../../support/probe.ts";
import { ann, never, NO } from "../fixtures.ts";

const LIMITED = "RESOURCE_EXHAUSTED";
const limited = (rule, options) => {
  const read = { rateLimit: { limit: 2, per: "1h", by: "caller", ...rule }, ...options };
  return startApp({ modules: [alpha({ read, write: read })] });
};
const outcomes = (app, requests, options) =>
  Array.fromAsync(requests, async (request) => outcomeOf(await app.call(Alpha.read, request, options)));
const atOnce = async (app, count) =>
  (await Promise.all(Array.from({ length: count }, () => app.call(Alpha.read, {})))).map(outcomeOf);

Deno.test("a limit counts each caller, tenant and operation apart, and tells the time to wait", async () => {
  await using app = await limited();
  assert.deepEqual(await outcomes(app, [{}, {}, {}], { caller: ann }), ["OK", "OK", LIMITED]);
  const { failure } = await app.call(Alpha.read, {}, { caller: ann });
  assert.equal(failure.reason, "RATE_LIMITED");
  assert.ok(failure.retryAfterMs > 0 && failure.retryAfterMs <= 3_600_001);
  for (const options of [{ caller: { ...ann, id: "bob" } }, { caller: ann, tenant: "other" }, {}]) {
    assert.deepEqual(await outcomes(app, [{}], options), ["OK"]);
  }
  assert.equal(outcomeOf(await app.call(Alpha.write, {}, { caller: ann })), "OK");
});

Deno.test("a limit by address is shared by its callers, and heeds forwarding only from a trusted proxy", async () => {
  const read = { rateLimit: { limit: 1, per: "1h", by: "address" } };
  for (const [proxies, expected] of [["", [200, 429, 429]], ["127.0.0.1", [200, 200, 429]]]) {
    await using app = await startApp({ modules: [alpha({ read })] }, { env: { TENON_TRUSTED_PROXIES: proxies } });
    const { http: url } = await app.listen();
    const statuses = await Array.fromAsync([["a", 1], ["b", 2], ["c", 1]], async ([id, host]) => {
      const response = await fetch(new URL("/probe.v1.AlphaService/Read", url), {
        method: "POST",
        body: "{}",
        headers: {
          "content-type": "application/json",
          "x-forwarded-for": `192.0.2.${host}`,
          authorization: `Bearer ${await app.issueToken({ id, roles: [] })}`,
        },
      });
      await response.text();
      return response.status;
    });
    assert.deepEqual(statuses, expected);
  }
});

Deno.test("several limits all apply, and one can count by a key from the request", async () => {
  const rateLimit = [{ limit: 1, per: "1h", by: ({ text }) => text }, { limit: 2, per: "1h", by: "caller" }];
  await using app = await limited({}, { rateLimit });
  assert.deepEqual(await outcomes(app, [..."aabc"].map((text) => ({ text }))), ["OK", LIMITED, "OK", LIMITED]);
});

Deno.test("calls are allowed again when the window has passed", async () => {
  await using app = await limited({ limit: 1, per: "50ms" });
  await until(async () => (await atOnce(app, 2)).includes(LIMITED));
  await until(async () => (await atOnce(app, 1)).includes("OK"));
});

Deno.test("racing calls and GraphQL aliases cannot overrun a limit", async () => {
  await using app = await limited();
  assert.equal((await atOnce(app, 20)).filter((outcome) => outcome === "OK").length, 2);
  const { errors } = await app.graphql(
    `mutation { ${[..."abc"].map((name) => `${name}: write(input: {}) { text }`)} }`,
  );
  assert.deepEqual(errors.map(({ path, extensions }) => [path[0], extensions.code]), [["c", LIMITED]]);
});

Deno.test("invalid requests count, and those that access refuses do not", async () => {
  await using app = await limited({ limit: 1, by: () => "all" }, {
    access: authenticated,
    input: v.object({ text: v.literal("a") }),
  });
  await outcomes(app, [{}, {}]);
  assert.deepEqual(await outcomes(app, [{}, { text: "a" }], { caller: ann }), ["INVALID_ARGUMENT", LIMITED]);
});

Deno.test("a limit on failures counts returned and thrown ones, but no success, crash or outage", async () => {
  const answers = [
    () => ok({}),
    () => assert.fail("crash"),
    () => fail("UNAVAILABLE", "DOWN", "Down"),
    () => NO,
    () => Promise.reject(new FailureError(NO)),
  ];
  await using app = await limited({ count: "failures" }, { handle: ({ number }) => answers[number]() });
  assert.deepEqual(
    await outcomes(app, [0, 0, 1, 2, 3, 0, 4, 0].map((number) => ({ number }))),
    ["OK", "OK", "INTERNAL", "UNAVAILABLE", "FAILED_PRECONDITION", "OK", "FAILED_PRECONDITION", LIMITED],
  );
});

Deno.test("under a limit on failures, parallel successes all pass and parallel guesses do not", async () => {
  let answer = ok({});
  await using app = await limited({ count: "failures" }, {
    handle: () => new Promise((done) => setTimeout(done, 1, answer)),
  });
  assert.deepEqual(await atOnce(app, 10), Array(10).fill("OK"));
  answer = NO;
  assert.equal((await atOnce(app, 10)).filter((outcome) => outcome === LIMITED).length, 8);
});

Deno.test("an attempt that hangs does not hold up its key after it is cancelled", async () => {
  const client = new AbortController();
  const validate = ({ text }) => text ? (client.abort(), never()) : undefined;
  await using app = await limited({ limit: 1, count: "failures" }, { validate, timeout: "3s" });
  assert.deepEqual(await outcomes(app, [{ text: "hang" }], { signal: client.signal }), ["CANCELLED"]);
  assert.deepEqual(await outcomes(app, [{}]), [LIMITED]);
});
