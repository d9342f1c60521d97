import {
  adapt,
  anyone,
  command,
  defineModule,
  dependency,
  fail,
  notification,
  ok,
  preProcessor,
  query,
  settings,
  StartupError,
  stream,
} from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { CatalogService } from "../../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { AlphaService, BetaService } from "../../gen/probe/v1/probe_pb.ts";
import { startApp } from "../../support/apps.ts";
import { Alpha, alpha, Beta, beta } from "../../support/probe.ts";
import { NO } from "../fixtures.ts";

const open = { access: anyone, handle: () => ok({}) };
const empty = (name, rest) => defineModule({ name, handlers: [], ...rest });

async function problemsOf(modules, env) {
  const error = await startApp({ modules }, { env }).then((app) => app[Symbol.asyncDispose](), (error) => error);
  assert.ok(error instanceof StartupError, `expected a StartupError, got ${error?.stack}`);
  return error.problems;
}

function assertListed(problems, patterns) {
  for (const pattern of patterns) {
    assert.ok(problems.some((problem) => pattern.test(problem)), `${pattern} in ${problems.join("\n")}`);
  }
}

Deno.test("every problem of an application is listed at once, each with its fix", async () => {
  const problems = await problemsOf([
    alpha({
      handlers: [query(Alpha.read, open)],
      write: { access: undefined, graphql: { name: "same" } },
      writeMore: { graphql: { name: "same" }, handle: (_request, { call }) => call(BetaService.method.look, {}) },
      settings: settings({ ALPHA_URL: v.string() }),
    }),
    defineModule({ name: "beta", handlers: [query(Beta.look, open)] }),
    empty("one", { dependsOn: ["two", "absent"] }),
    empty("two", { dependsOn: ["one"] }),
    empty("twin"),
    empty("twin"),
  ], { TENON_TIMEOUT: "soon" });
  const expected = [
    /AlphaService\/Read has 2 handlers. Keep one/,
    /BetaService\/Change has no handler. Add one/,
    /AlphaService\/Write has no access rule. Give one/,
    /"alpha" calls "beta" .* Add dependsOn: \["beta"\]/,
    /cycle: one -> two -> one. Replace/,
    /"one" depends on "absent".* Add it/,
    /2 modules are named "twin". Rename/,
    /same/,
    /TENON_TIMEOUT must be a duration such as .*"soon"/,
    /ALPHA_URL is not set. Set it/,
  ];
  assertListed(problems, expected);
  assert.equal(problems.length, expected.length, problems.join("\n"));
});

const only = (operation) => [empty("solo", { handlers: [operation] })];
const paged = (paging) => only(query(CatalogService.method.listProducts, { ...open, paging }));
const deprecating = (entry) => [alpha({ deprecations: [{ version: 1, since: new Date(9), ...entry }] })];
const limited = (rule) => [alpha({ read: { rateLimit: { limit: 1, per: "1m", by: "caller", ...rule } } })];
const faults = [
  ["a module name that is no schema name", [empty("My-Module")], /"My-Module" is not valid/],
  ["a reserved module name", [empty("public")], /"public" is reserved/],
  ["a module that depends on itself", [empty("me", { dependsOn: ["me"] })], /cycle: me -> me/],
  ["a service split over two modules", [beta(), ...only(query(Beta.look, open))], /in the modules "beta" and "solo"/],
  ["a missing handle function", [alpha({ read: { handle: undefined } })], /has no handle function/],
  ["a stream declared as a query", only(query(Alpha.watch, open)), /Declare it with stream\(\)/],
  ["a unary method declared as a stream", only(stream(Alpha.write, open)), /Declare it with command\(\) or query/],
  ["a command that GET could run", only(command(Alpha.read, open)), /NO_SIDE_EFFECTS/],
  ["a resource on a client stream", [alpha({ upload: { resource: { name: "row" } } })], /cannot have resource/],
  ["a bad timeout", [alpha({ read: { timeout: "0s" } })], /the duration "0s"/],
  ["a bad rate limit", [alpha({ read: { rateLimit: { limit: 0, per: "1m", by: "caller" } } })], /the rate limit 0/],
  ["a rate limit by nothing known", limited({ by: "ip" }), /rate limit by "ip"/],
  ["a rate limit with no window", limited({ per: undefined }), /no window/],
  ["a rate limit that counts nothing known", limited({ count: "errors" }), /counts "errors"/],
  ["an input that is no schema", [alpha({ read: { input: { text: v.string() } } })], /no Valibot schema/],
  ["paging without its fields", [alpha({ read: { paging: { by: ["name"] } } })], /int32 page_size/],
  ["paging by an unknown field", paged({ by: ["rank"] }), /pages by "rank"/],
  ["a page size of zero", paged({ by: ["id"], defaultSize: 0 }), /the page size 0/],
  ["deprecating a version that is not served", deprecating({ version: 3 }), /which it does not serve/],
  ["a sunset before its deprecation", deprecating({ sunset: new Date(1) }), /bad dates/],
  ["a setup that fails", [empty("solo", { setup: () => NO })], /setup of module "solo" failed: No/],
];
for (const [name, modules, pattern] of faults) {
  Deno.test(`${name} stops the start`, async () => assertListed(await problemsOf(modules), [pattern]));
}

Deno.test("a module calls itself freely, and is set up for each tenant after those it depends on", async () => {
  const seen = [];
  const note = ({ operation, tenant }) => void seen.push(`${operation.module} ${tenant}`);
  const setup = (context) => (note(context), context.call(AlphaService.method.write, {}));
  await using _app = await startApp({ modules: [alpha({ dependsOn: ["beta"], setup }), beta({ setup: note })] }, {
    env: { TENON_TENANTS: "acme" },
  });
  assert.deepEqual(seen, ["beta default", "beta acme", "alpha default", "alpha acme"]);
});

Deno.test("what would be ignored is refused where it is declared, since a start checks no types", () => {
  const limit = { limit: 1, per: "1m", by: "caller" };
  const run = () => {};
  for (
    const [declare, message] of [
      [
        () => query(Alpha.read, { ...open, ratelimit: limit }),
        /query .*\/Read has the unknown option "ratelimit".* rateLimit/,
      ],
      [
        () => command(Alpha.write, { ...open, cache: { ttl: "1s" } }),
        /command .*\/Write has the unknown option "cache"/,
      ],
      [() => stream(Alpha.watch, { ...open, paging: {} }), /unknown option "paging"/],
      [() => query(Alpha.read, { ...open, resource: { name: "row", load: run, alow: run } }), /resource of .* "alow"/],
      [() => query(Alpha.read, { ...open, rateLimit: [limit, { ...limit, ttl: 1 }] }), /rateLimit of .* "ttl"/],
      [() => query(Alpha.reed, open), /query\(\) needs a method.*tenon gen/],
      [() => adapt(Alpha.read, { to: query(Alpha.read, open), access: anyone }), /unknown option "access"/],
      [() => empty("m", { imports: [] }), /Module "m" has the unknown option "imports"/],
      [() => empty("m", { dependsOn: [empty("other")] }), /List names/],
      [() => empty("m", { handlers: [preProcessor({ name: "p", run })] }), /no handler at handlers\[0\]/],
      [() => empty("m", { grants: { admin: "rows:write" } }), /grants "admin" no list/],
      [() => preProcessor({ name: "p", after: "access", run }), /"p" has the unknown option "after"/],
      [
        () => dependency("D", { scope: "transient", create: run }),
        /scope: "transient". Use one of application, request/,
      ],
      [() => notification("N", { delivery: "async" }), /delivery: "async"/],
      [() => fail("NotFound", "GONE", "Gone"), /The codes are .*NOT_FOUND/],
      [() => fail("NOT_FOUND", "Gone"), /a code, a reason and a message/],
    ]
  ) assert.throws(declare, { name: "TypeError", message });
});
