// Cursors and API versions have their properties in paging.test.ts and api-versions.test.ts.
import { ok } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { bearerToken, requestIdOf, traceparentOf } from "../../src/gateway/identity/identify.ts";
import { decodeText, parseDotEnv } from "../../src/host/settings/dot-env.ts";
import { parseVariables } from "../../src/host/settings/environment.ts";
import { SETTINGS } from "../../src/host/settings/settings.ts";
import { parseDuration } from "../../src/mediator/time/duration.ts";
import { StartupError } from "../../src/mediator/declare/startup-error.ts";
import { versionOfPackage } from "../../src/mediator/declare/versions.ts";
import { pathOf, serveApp } from "../support/clients.ts";
import { Alpha, alpha } from "../support/probe.ts";

const RUNS = { seed: 1, numRuns: 1000 };
/** Text made of a format's own pieces gets further into its parser than random text does. */
const madeOf = (...pieces) =>
  fc.oneof(
    { weight: 9, arbitrary: fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((parts) => parts.join("")) },
    { weight: 1, arbitrary: fc.string({ unit: "binary" }) },
  );

Deno.test("any text is a duration of whole milliseconds above zero, or none", () => {
  fc.assert(
    fc.property(madeOf(..."019.-e smhd", "ms", "9".repeat(400), `0.${"0".repeat(400)}`), (text) => {
      const ms = parseDuration(text);
      if (ms === undefined) return;
      assert.ok(Number.isSafeInteger(ms) && ms > 0);
      assert.equal(parseDuration(`${ms}ms`), ms);
    }),
    RUNS,
  );
});

Deno.test("a package's version is that of its version segment, whatever the other segments are", () => {
  const others = fc.array(fc.constantFrom("shop", "dev2", "v", "v0", "vault", "v2x", "ipv6"), { maxLength: 3 });
  const suffix = fc.constantFrom("", "beta1", "alpha", "p1beta2", "test");
  fc.assert(
    fc.property(others, fc.integer({ min: 1, max: 999 }), suffix, others, (before, version, suffix, after) => {
      assert.equal(versionOfPackage([...before, `v${version}${suffix}`, ...after].join(".")), version);
      assert.equal(versionOfPackage([...before, ...after].join(".")), 1);
    }),
    RUNS,
  );
});

Deno.test("every setting reads any text or refuses it by name, and shows no secret", () => {
  const value = madeOf(
    ...["postgres://", "redis://", "amqp://", "http://", "https://", "localhost", "10.0.0.0", "::1", "true", "hunter2"],
    ...[..."019:/@,.%[]#?* sv-\n\0", "9".repeat(40)],
  );
  for (const [name, schema] of Object.entries(SETTINGS)) {
    fc.assert(
      fc.property(value, (text) => {
        const problems = [];
        const parsed = parseVariables({ [name]: schema }, { [name]: text }, problems)[name];
        if (typeof parsed === "number") assert.ok(Number.isSafeInteger(parsed) && parsed >= 0, name);
        for (const problem of problems) {
          assert.match(problem, new RegExp(`^${name} must .*$`, "s"));
          if (/SECRET|_URL/.test(name)) assert.doesNotMatch(problem, /hunter2/);
        }
      }),
      { ...RUNS, numRuns: 200 },
    );
  }
});

Deno.test("any .env is read, or refused by the number of a line that it has", () => {
  fc.assert(
    fc.property(madeOf("A=", "export ", "__proto__=", "hunter2", " #", ..."\"'`\\\n\r =#\u2028“"), (written) => {
      const text = decodeText(new TextEncoder().encode(written));
      let variables;
      try {
        variables = parseDotEnv(text);
      } catch (error) {
        assert.ok(error instanceof StartupError && !error.message.includes("hunter2"));
        return assert.ok(Number(/Line (\d+)/.exec(error.message)[1]) <= text.split("\n").length);
      }
      for (const [name, value] of Object.entries(variables)) {
        assert.ok(text.includes(name) && typeof value === "string");
      }
    }),
    { ...RUNS, numRuns: 3000 },
  );
});

Deno.test("a value in single quotes comes out of .env as it went in", () => {
  const value = madeOf(...'a "`\\\n=#$é🪚', "\\n").filter((text) => !/['\r]/.test(text));
  fc.assert(
    fc.property(value, value, (A, B) => assert.deepEqual(parseDotEnv(`A='${A}' # one\n\nexport B = '${B}'`), { A, B })),
    RUNS,
  );
});

Deno.test("what is kept of any request id, trace context or token is safe in a header", () => {
  const header = madeOf("00-", `${"ab".repeat(16)}-`, `${"cd".repeat(8)}-`, "01", "Bearer ", ..."a, \r\n\0é");
  fc.assert(
    fc.property(header, (text) => {
      assert.match(requestIdOf({ get: () => text }), /^[!-~]{1,128}$/);
      const traced = traceparentOf({ get: () => `00-${"ab".repeat(16)}-${"cd".repeat(8)}-01${text}` });
      assert.match(traced ?? "", /^[\da-f-]*$/);
      assert.doesNotMatch(bearerToken(`bearer ${text}`) ?? "", /\s/);
    }),
    RUNS,
  );
});

Deno.test("any timeout header is honored or refused as the caller's mistake", async () => {
  const handle = (request) => new Promise((resolve) => setTimeout(resolve, 5, ok(request)));
  await using app = await serveApp({ modules: [alpha({ read: { handle } })] });
  const timeout = fc.oneof(
    fc.stringMatching(/^[-+]?[019]{0,11}(\.5|e3)?[HMSmuns]?$/),
    fc.constantFrom("2147483648", "9999999999", "99999999H", "1n", "0", "NaN"),
  );
  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(timeout, async (text) => {
      const response = await fetch(app.http + pathOf(Alpha.read), {
        method: "POST",
        headers: { "content-type": "application/json", "connect-timeout-ms": text },
        body: "{}",
      });
      const codes = [(await response.json()).code?.toUpperCase() ?? "OK"];
      for (const protocol of ["gRPC", "gRPC-Web"]) {
        codes.push((await app.clients[protocol](Alpha.read, {}, { headers: { "grpc-timeout": text } })).code);
      }
      for (const code of codes) {
        assert.match(code, /^(OK|INVALID_ARGUMENT|DEADLINE_EXCEEDED)$/);
        seen.add(code);
      }
      // A timer cannot wait for more than 2^31 ms, and fires at once when asked to.
      if (/^[1-9]\d{5,9}$/.test(text)) assert.equal(codes[0], "OK");
      if (/^[1-9]\d{0,7}[HM]$/.test(text)) assert.deepEqual(codes.slice(1), ["OK", "OK"]);
    }),
    { ...RUNS, numRuns: 60, examples: [["9999999999"], ["99999999H"]] },
  );
  assert.ok(seen.has("OK") && seen.has("INVALID_ARGUMENT"));
  assert.deepEqual(app.logs.filter(({ level }) => level === "error"), []);
});

Deno.test("an unclosed quote before many escaped ones is refused, and does not hang the start", () => {
  assert.throws(() => parseDotEnv(`A='${'\\"a'.repeat(1000)}`), /Line 1/);
});
