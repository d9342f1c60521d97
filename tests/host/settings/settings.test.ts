import { Environment, ok, settings, start, StartupError } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { parseVariables } from "../../../src/host/settings/environment.ts";
import { checkSettings, SETTINGS } from "../../../src/host/settings/settings.ts";
import { startApp, valueOf } from "../../support/apps.ts";
import { freshPlace } from "../../support/places.ts";
import { Alpha, alpha } from "../../support/probe.ts";

function readSettings(env, problems) {
  const settings = parseVariables(SETTINGS, env, problems);
  problems.push(...checkSettings(settings, env, true));
  return settings;
}

function problemsOf(env) {
  const problems = [];
  readSettings(env, problems);
  return problems;
}

Deno.test("the manual has a row for every setting, with its default", async () => {
  const manual = await Deno.readTextFile(new URL("../../../docs/reference/settings.md", import.meta.url));
  const rows = new Map([...manual.matchAll(/^\| `(\w+)` +\| (.*?) +\|/gm)].map(([, name, shown]) => [name, shown]));
  for (const [name, schema] of Object.entries(SETTINGS)) {
    assert.ok(rows.has(name), `docs/reference/settings.md has no row for ${name}`);
    if (schema.default) assert.equal(rows.get(name), `\`${schema.default}\``, name);
  }
});

Deno.test("spaces around a value and its case do not count, and an empty value is unset", () => {
  const problems = [];
  const read = readSettings(
    { PORT: " 80 ", GRPC_PORT: "", DATABASE_URL: " ", TENON_LOG_LEVEL: "WARN", TENON_TENANTS: "Acme, globex," },
    problems,
  );
  assert.deepEqual(
    [problems, read.PORT, read.GRPC_PORT, read.DATABASE_URL, read.TENON_LOG_LEVEL, read.TENON_TENANTS],
    [[], 80, 4001, undefined, "warn", ["acme", "globex"]],
  );
});

Deno.test("a bad value is refused by its name", () => {
  const cases = {
    PORT: ["65536", "-1", "1e3", "4001"],
    TENON_ENV: ["prod"],
    DATABASE_POOL_SIZE: ["1"],
    TENON_TIMEOUT: ["0", "soon", "30"],
    JWT_TTL: ["3600"],
    TENON_SHUTDOWN_DELAY: ["5"],
    TENON_TENANTS: ["a b"],
    TENON_TRUSTED_PROXIES: ["10.0.0.0/33"],
    TENON_CORS_ORIGINS: ["example.com", "https://example.com/path"],
    TENON_LOG_PAYLOADS: ["maybe"],
  };
  for (const [name, values] of Object.entries(cases)) {
    for (const value of values) assert.match(problemsOf({ [name]: value }).join(), RegExp(`^${name} `), value);
  }
});

Deno.test("a bad secret or URL is refused without being shown", () => {
  const cases = [
    ["JWT_SECRET", "hunter2"],
    ["DATABASE_URL", "mysql://me:hunter2@127.0.0.1/shop"],
    ["DATABASE_URL", "postgres://me:a/hunter2@127.0.0.1/shop"],
    ["DATABASE_URL", "postgres://me:hunter2?a@127.0.0.1/shop"],
    ["REDIS_URL", "redis://:hunter2@127.0.0.1:port"],
    ["REDIS_URL", "redis://:hunter2%@127.0.0.1"],
    ["REDIS_URL", "redis://:a#hunter2@127.0.0.1"],
  ];
  for (const [name, value] of cases) {
    const problems = problemsOf({ [name]: value }).join();
    assert.match(problems, RegExp(`^${name} must be`), value);
    assert.doesNotMatch(problems, /hunter2/);
  }
});

Deno.test("the usual forms of a database or Redis URL are accepted", () => {
  const urls = ["postgres:///shop?host=/run", "postgresql://me:a%2F@b@[::1]:5432/shop", "postgres://a:1,b:2/shop"];
  for (const DATABASE_URL of urls) assert.deepEqual(problemsOf({ DATABASE_URL }), []);
  assert.deepEqual(problemsOf({ REDIS_URL: "rediss://me:a%40@127.0.0.1:6380/2" }), []);
});

Deno.test("production needs a signing secret or an identity provider", () => {
  assert.match(problemsOf({ TENON_ENV: "production" }).join(), /^JWT_SECRET must be set in production/);
  const provider = { OIDC_ISSUER: "issuer", OIDC_AUDIENCE: "shop", OIDC_JWKS_URL: "http://127.0.0.1/keys" };
  for (const env of [provider, { JWT_SECRET: "s".repeat(32) }]) {
    assert.deepEqual(problemsOf({ TENON_ENV: "production", ...env }), []);
  }
});

Deno.test("a module's settings are checked with the framework's, and read with use", async () => {
  const Mail = settings({ MAIL_FROM: v.pipe(v.string(), v.email()), MAIL_KEY: v.pipe(v.string(), v.length(3)) });
  const handle = (_request, { use }) => ok({ text: `${use(Mail).MAIL_FROM} ${use(Environment).development}` });
  const application = { modules: [alpha({ settings: Mail, read: { handle } })] };
  await assert.rejects(start(application, { env: { PORT: "x", MAIL_KEY: "hunter2" } }), (error) => {
    assert.ok(error instanceof StartupError);
    assert.deepEqual(error.problems.map((problem) => problem.split(" ")[0]), ["PORT", "MAIL_FROM", "MAIL_KEY"]);
    return !error.message.includes("hunter2");
  });
  await using app = await startApp(application, { env: { MAIL_FROM: "shop@example.com", MAIL_KEY: "abc" } });
  assert.equal(valueOf(await app.call(Alpha.read, {})).text, "shop@example.com true");
});

Deno.test("development makes one signing secret for each data directory, also when starts race", async () => {
  await using place = await freshPlace("none");
  const application = { modules: [alpha()] };
  const apps = await Promise.all([{ place }, { place }, {}].map((options) => startApp(application, options)));
  await using cleanup = new AsyncDisposableStack();
  for (const app of apps) cleanup.use(app);
  const token = await apps[0].issueToken({ id: "ann", roles: [] });
  const answers = await Promise.all(apps.map((app) => app.graphql("{ read { text } }", { token })));
  assert.deepEqual(answers.map(({ errors }) => errors?.[0].extensions.code), [undefined, undefined, "UNAUTHENTICATED"]);
});

Deno.test("a list of secrets may end in a comma", async () => {
  const [old, next] = ["o".repeat(32), "n".repeat(32)];
  await using before = await startApp({ modules: [alpha()] }, { env: { JWT_SECRET: old } });
  await using after = await startApp({ modules: [alpha()] }, { env: { JWT_SECRET: `${next}, ${old},` } });
  const { errors } = await after.graphql("{ read { text } }", { token: await before.issueToken({ id: "ann" }) });
  assert.equal(errors, undefined);
});
