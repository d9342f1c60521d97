import assert from "node:assert/strict";
import { until } from "../support/apps.ts";
import { migrationFolder } from "../support/migration-folders.ts";
import { freshPlace } from "../support/places.ts";
import { runDeno, spawnServer } from "../support/processes.ts";
import { testOnBothDatabases, testWith } from "../support/servers.ts";

const STALLING = ["tests/support/stalling-server.ts"];
const password = "correct horse battery";

async function post(url, body, headers) {
  const init = { method: "POST", headers: { "content-type": "application/json", ...headers } };
  return await (await fetch(url, { ...init, body: JSON.stringify(body) })).json();
}

const graphql = ({ http }, query, token) =>
  post(`${http}/graphql`, { query }, token && { authorization: `Bearer ${token}` });

async function mutate(server, name, input, selection, token) {
  const { data, errors } = await graphql(server, `mutation { ${name}(input: { ${input} }) { ${selection} } }`, token);
  assert.equal(errors, undefined);
  return data[name];
}

/** What the shop's own start task prints when it refuses to start. */
async function refusalOf(env) {
  const { code, stdout, stderr } = await runDeno(["task", "--quiet", "start"], { env });
  assert.equal(code, 1, stdout + stderr);
  assert.doesNotMatch(stdout + stderr, /^\s+at |hunter2/m);
  return stderr;
}

testOnBothDatabases("an order outlives kill -9, and only its owner reads it", async (database, t) => {
  await using place = await freshPlace(database);
  const env = { ...place.env, ADMIN_EMAIL: "admin@example.com", ADMIN_PASSWORD: password };
  await using first = await spawnServer(env);
  const register = (name) =>
    mutate(first, "register", `email: "${name}@example.com", password: "${password}", name: "${name}"`, "token");
  const [ann, bob, admin] = await Promise.all([
    register("ann"),
    register("bob"),
    mutate(first, "login", `email: "admin@example.com", password: "${password}"`, "token"),
  ]);
  const lamp = 'name: "Lamp", priceCents: "1250", stock: 5';
  const { product } = await mutate(first, "createProduct", lamp, "product { id }", admin.token);
  const lines = `lines: [{ productId: "${product.id}", quantity: 2 }]`;

  if (database === "pglite") {
    await t.step("a second process on the data directory is refused in one line", async () => {
      assert.match(await refusalOf(env), /^The data directory ".*" is in use by another process\. .*\n$/);
    });
  }
  const { order } = await mutate(first, "placeOrder", lines, "order { id }", ann.token);
  await first.kill("SIGKILL");

  await using second = await spawnServer(env);
  const query = `{ order(id: "${order.id}") { totalCents lines { quantity product { name } } } }`;
  const { totalCents, lines: kept } = (await graphql(second, query, ann.token)).data.order;
  assert.deepEqual([String(totalCents), kept], ["2500", [{ quantity: 2, product: { name: "Lamp" } }]]);
  assert.equal((await graphql(second, query, bob.token)).errors[0].extensions.code, "NOT_FOUND");
  assert.equal((await second.kill("SIGTERM")).code, 0);
  assert.equal(second.stderr, "");
});

testOnBothDatabases("a command killed before its commit runs once when its key is sent again", async (database) => {
  await using place = await freshPlace(database);
  await using killed = await spawnServer({ ...place.env, STALL: "1" }, STALLING);
  const lost = post(`${killed.http}/probe.v1.AlphaService/Write`, {}, { "idempotency-key": "key" }).catch(() => "lost");
  await until(() => killed.stdout.includes("stalled"));
  await killed.kill("SIGKILL");
  assert.equal(await lost, "lost");
  // On PGlite the claim runs out by itself. Once is enough to wait for that.
  await place.sql?.unsafe("update tenon.idempotency set expires_at = now()");

  await using again = await spawnServer(place.env, STALLING);
  const send = () => post(`${again.http}/probe.v1.AlphaService/Write`, {}, { "idempotency-key": "key" });
  assert.deepEqual(await Promise.all([send(), send()]), [{ number: 1 }, { number: 1 }]);
});

testWith(["DATABASE_URL"], "three processes that start on an empty database run each migration once", async () => {
  await using place = await freshPlace("postgres");
  const migrations = await migrationFolder(place.env.TENON_DATA_DIR, {
    "0000_rows": "create table alpha.rows (tenant text default tenon.current_tenant(), text text)",
    // Holds the lock until the other two processes wait for it, so that all three do race.
    "0001_race": `insert into alpha.rows (text) values ('once');
      do $$ begin for attempt in 1..600 loop
        exit when (select count(*) from pg_locks l join pg_database d on d.oid = l.database
                    where locktype = 'advisory' and not granted and datname = current_database()) >= 2;
        perform pg_sleep(0.05);
      end loop; end $$`,
    "0002_after": "insert into alpha.rows (text) values ('after')",
  });
  await using cleanup = new AsyncDisposableStack();
  const starts = await Promise.allSettled(
    [1, 2, 3].map(async () => cleanup.use(await spawnServer({ ...place.env, MIGRATIONS: migrations.href }, STALLING))),
  );
  assert.deepEqual(starts.map(({ reason }) => reason), [undefined, undefined, undefined]);
  assert.deepEqual((await place.sql`select text from alpha.rows`).map(({ text }) => text), ["once", "after"]);
});

Deno.test("bad settings are all listed, and production demands its secret", async () => {
  await using place = await freshPlace("none");
  const env = { TENON_ENV: "production", PORT: "http", DATABASE_URL: "mysql://me:hunter2@127.0.0.1/shop" };
  assert.match(
    await refusalOf({ ...place.env, ...env }),
    /^3 problems stop the start:\n {2}- PORT .*\n {2}- DATABASE_URL .*\n {2}- JWT_SECRET must be set.*\n$/,
  );
});

Deno.test("a database that cannot be reached gives one line without its password", async () => {
  await using place = await freshPlace("none");
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  listener.close();
  const DATABASE_URL = `postgres://me:hunter2@127.0.0.1:${listener.addr.port}/shop`;
  assert.match(
    await refusalOf({ ...place.env, DATABASE_URL }),
    /^Cannot connect to PostgreSQL at 127.0.0.1:\d+\/shop.*\n$/,
  );
});

Deno.test("a port in use gives one line", async () => {
  await using place = await freshPlace("pglite");
  using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const env = { ...place.env, PORT: String(taken.addr.port) };
  assert.match(await refusalOf(env), /^Port \d+ is in use on 127.0.0.1\. .* set PORT to another port\.\n$/);
});
