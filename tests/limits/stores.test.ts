// Each cache and buffer follows its setting.
import { ok } from "@tenon/core";
import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { once } from "node:events";
import { sha256Hex } from "../../src/gateway/graphql/execute/persisted-queries.ts";
import { outcomeOf, startApp } from "../support/apps.ts";
import { Alpha, alpha, Beta, beta } from "../support/probe.ts";
import { startScripted } from "../support/scripts.ts";
import { testWith } from "../support/servers.ts";

/** What `observe` sees with the defaults, and with `env`. */
async function compare(env, options, observe) {
  const seen = [];
  for (const chosen of [{}, env]) {
    await using app = await startApp({ modules: [alpha(options)] }, { env: chosen });
    seen.push(await observe(app));
  }
  return seen;
}

Deno.test("TENON_MAX_RATE_LIMIT_COUNTERS bounds the counters in memory", async () => {
  const read = { rateLimit: { limit: 1, per: "1h", by: ({ number }) => String(number) } };
  const seen = await compare({ TENON_MAX_RATE_LIMIT_COUNTERS: "100" }, { read }, async (app) => {
    for (let number = 0; number <= 100; number++) await app.call(Alpha.read, { number });
    return outcomeOf(await app.call(Alpha.read, { number: 0 }));
  });
  assert.deepEqual(seen, ["RESOURCE_EXHAUSTED", "OK"]);
});

Deno.test("TENON_IDEMPOTENCY_BYTES bounds the keys in memory", async () => {
  let runs = 0;
  const write = { handle: () => ok({ number: ++runs, text: "x".repeat(400_000) }) };
  const seen = await compare({ TENON_IDEMPOTENCY_BYTES: String(1 << 20) }, { write }, async (app) => {
    runs = 0;
    for (const idempotencyKey of ["a", "b", "c", "a"]) await app.call(Alpha.write, {}, { idempotencyKey });
    return runs;
  });
  assert.deepEqual(seen, [3, 4]);
});

Deno.test("TENON_GRAPHQL_CACHE_BYTES bounds persisted queries, and a query too large for it still runs", async () => {
  const query = `{ __typename } # ${"x".repeat(200)}`;
  const extensions = { persistedQuery: { version: 1, sha256Hash: await sha256Hex(query) } };
  const seen = await compare({ TENON_GRAPHQL_CACHE_BYTES: "1024" }, {}, async (app) => {
    const answers = [];
    for (const params of [{ query, extensions }, { query }, { query }, { extensions }]) {
      const init = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(params) };
      const { data, errors } = await (await app.fetch(new Request("http://localhost/graphql", init))).json();
      answers.push(data?.__typename ?? errors[0].message);
    }
    return answers.join(" ");
  });
  assert.deepEqual(seen, ["Query Query Query Query", "Query Query Query PersistedQueryNotFound"]);
});

Deno.test("TENON_TOKEN_CACHE_BYTES bounds the verified tokens, and one too large for it is verified each time", async () => {
  const { verify } = crypto.subtle;
  let checks = 0;
  crypto.subtle.verify = (...args) => (checks++, verify.apply(crypto.subtle, args));
  using _restored = { [Symbol.dispose]: () => delete crypto.subtle.verify };
  const seen = await compare({ TENON_TOKEN_CACHE_BYTES: "1024" }, {}, async (app) => {
    const token = await app.issueToken({ id: "ann", roles: ["r".repeat(1000)] });
    checks = 0;
    for (let round = 0; round < 3; round++) assert.equal((await app.graphql("{ __typename }", { token })).status, 200);
    return checks;
  });
  assert.deepEqual(seen, [1, 3]);
});

Deno.test("TENON_MAX_RESPONSE_BYTES bounds an answer from another process", async () => {
  const application = { modules: [beta({ look: { handle: ({ number }) => ok({ text: "x".repeat(number) }) } })] };
  const shared = { TENON_SERVICE_SECRET: "s".repeat(32) };
  await using remote = await startApp(application, { env: shared });
  const { http, grpc } = await remote.listen();
  for (const TENON_REMOTE_BETA of [http, grpc.replace("http", "grpc")]) {
    const env = { ...shared, TENON_REMOTE_BETA, TENON_MODULES: "none", TENON_MAX_RESPONSE_BYTES: "2000" };
    await using gateway = await startApp(application, { env });
    const outcomes = [];
    // More than would open the circuit, if they counted against the address.
    for (const number of [...Array(6).fill(2100), 1900]) {
      outcomes.push((await gateway.call(Beta.look, { number })).failure?.reason);
    }
    assert.deepEqual(outcomes, [...Array(6).fill("RESPONSE_TOO_LARGE"), undefined]);
  }
});

Deno.test("a WebSocket that sends no connection_init closes after TENON_BODY_TIMEOUT", async () => {
  await using app = await startApp({ modules: [alpha()] }, { env: { TENON_BODY_TIMEOUT: "50ms" } });
  const socket = new WebSocket(`${(await app.listen()).http.replace("http", "ws")}/graphql`, "graphql-transport-ws");
  const [{ code }] = await once(socket, "close", { signal: AbortSignal.timeout(2500) });
  assert.equal(code, 4408);
});

testWith(["DATABASE_URL"], "DATABASE_MAX_PREPARED_STATEMENTS=0 leaves none on the server", async () => {
  const counts = [];
  for (const DATABASE_MAX_PREPARED_STATEMENTS of ["", "0"]) {
    await using app = await startScripted({ database: "postgres", env: { DATABASE_MAX_PREPARED_STATEMENTS } });
    const statement = sql`select name from pg_prepared_statements where statement like '%pg_prepared_statements%'`;
    counts.push((await app.write(({ db }) => db.execute(statement))).length);
  }
  assert.deepEqual(counts, [1, 0]);
});
