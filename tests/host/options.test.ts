import {
  anyone,
  consumer,
  defineApp,
  graphqlType,
  job,
  join,
  role,
  saga,
  sagaTable,
  start,
  upstream,
} from "@tenon/core";
import { pgSchema } from "drizzle-orm/pg-core";
import assert from "node:assert/strict";
import { AlphaService, ItemSchema } from "../gen/probe/v1/probe_pb.ts";
import { startApp } from "../support/apps.ts";
import { Alpha, alpha } from "../support/probe.ts";

Deno.test("an option that would be ignored is refused", async () => {
  const inFront = (options) => upstream(AlphaService, { name: "up", defaults: { access: anyone }, ...options });
  for (
    const [declare, message] of [
      [() => defineApp({ modules: [], providers: [] }), /application has the unknown option "providers"/],
      [() => start({ modules: [], istenant() {} }, { env: {} }), /"istenant".* isTenant/],
      [() => start({ modules: [] }, { port: 1 }), /start\(\) .* "port"/],
      [() => startApp({ modules: [], graphql: { plugin: [] } }), /graphql of the application .* "plugin"/],
      [() => startApp({ modules: [alpha({ graphql: { plugins: [] } })] }), /module "alpha" .* "plugins"/],
      [() => startApp({ modules: [alpha({ read: { graphql: { type: "mutation" } } })] }), /Read .* "type"/],
      [() => graphqlType(ItemSchema, { hidden: ["name"] }), /probe.v1.Item .* "hidden"/],
      [() => join(ItemSchema, "more", { via: Alpha.read, key: "name", on: "id" }), /join "more" .* "on"/],
      [() => consumer("c", [], { retries: 1 }), /consumer "c" .* "retries"/],
      [() => job("j", { every: "1h", concurrency: 2, handle() {} }), /job "j" .* "concurrency"/],
      [() => saga("s", sagaTable(pgSchema("m"), "s"), () => [], { keep: "1d" }), /saga "s" .* "keep".* retention/],
      [() => inFront({ access: anyone }), /upstream "up" .* "access"/],
      [() => inFront({ defaults: { acess: anyone } }), /in defaults, .* "acess"/],
      [() => inFront({ methods: { Write: { access: role("admin") } } }), /in methods, .* "Write".* write/],
      [() => inFront({ methods: { write: { acess: role("admin") } } }), /Write .* "acess"/],
      [() => inFront({ methods: { write: { cache: { ttl: "1s" } } } }), /command .*Write .* "cache"/],
    ]
  ) await assert.rejects(Promise.try(declare), { name: "TypeError", message });
});

Deno.test("a name that is nearly a setting's gets a warning", async () => {
  const env = { TENON_TIMOUT: "1s", tenon_log_level: "info", TENON_PORT: "tcp://a:80", TENON_SERVICE_HOST: "a" };
  await using app = await startApp({ modules: [alpha()] }, { env });
  assert.deepEqual(app.logs.map(({ message }) => message), [
    "TENON_TIMOUT is not a setting. Did you mean TENON_TIMEOUT?",
    "tenon_log_level is not a setting. Did you mean TENON_LOG_LEVEL?",
  ]);
});

Deno.test("why a token was refused is logged for debugging, without the token", async () => {
  const env = { JWT_SECRET: "s".repeat(32), TENON_LOG_LEVEL: "debug" };
  await using other = await startApp({ modules: [alpha()] }, { env: { ...env, JWT_AUDIENCE: "other" } });
  await using app = await startApp({ modules: [alpha()] }, { env });
  const tokens = [await other.issueToken({ id: "ann" }), await app.issueToken({ id: "ann", roles: "admin" })];
  for (const token of tokens) assert.equal((await app.graphql("{ __typename }", { token })).status, 401);
  const causes = app.logs.filter(({ message }) => message === "A token was refused").map(({ cause }) => cause);
  assert.match(causes.join("\n"), /"aud".*\n.*lists of text/);
  assert.ok(!JSON.stringify(app.logs).includes(tokens[0].split(".")[1]));
});
