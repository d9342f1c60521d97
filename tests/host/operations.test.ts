import { ok } from "@tenon/core";
import assert from "node:assert/strict";
import { freeAddress, graphql, listening, probe } from "../split/topologies.ts";
import { outcomeOf, startApp, until, valueOf } from "../support/apps.ts";
import { serveApp } from "../support/clients.ts";
import { subscribeOverSse } from "../support/event-stream.ts";
import { freshPlace } from "../support/places.ts";
import { Alpha, alpha, beta } from "../support/probe.ts";
import { spawnServer } from "../support/processes.ts";
import { redisUrl, testWith, uniqueName } from "../support/servers.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";

testWith(["DATABASE_URL", "REDIS_URL"], "probes name each dependency, and only the database is vital", async () => {
  await using place = await freshPlace("postgres");
  await using database = await tcpProxy(place.env.DATABASE_URL, 5432);
  await using cache = await tcpProxy(redisUrl, 6379);
  await using app = await listening({ modules: [alpha({ tables: true }), beta()] }, {
    place,
    env: {
      DATABASE_URL: database.url,
      REDIS_URL: cache.url,
      REDIS_PREFIX: uniqueName(),
      TENON_REMOTE_BETA: freeAddress().http,
    },
  });
  const ready = () => probe(app.http, "ready");
  assert.deepEqual(await ready(), { status: 200, checks: { database: "up", cache: "up", "module:beta": "down" } });
  cache.stall();
  assert.deepEqual(await ready(), { status: 200, checks: { database: "up", cache: "down", "module:beta": "down" } });
  database.down();
  assert.deepEqual(await ready(), { status: 503, checks: { database: "down", cache: "down", "module:beta": "down" } });
  assert.deepEqual([(await probe(app.http, "live")).status, (await probe(app.http, "startup")).status], [200, 200]);
  cache.down();
  database.up();
  await until(async () => (await ready()).status === 200);
});

Deno.test("past the limit, every protocol is refused at once, while probes answer", async () => {
  const held = Promise.withResolvers();
  await using app = await serveApp({ modules: [alpha({ write: { handle: () => held.promise } })] }, {
    env: { TENON_MAX_IN_FLIGHT: "2" },
  });
  const outcomes = async () => {
    const seen = new Set();
    for (const send of Object.values(app.clients)) {
      const { code, reason, retryAfterMs } = await send(Alpha.read);
      seen.add([code, reason, retryAfterMs].join(" ").trim());
    }
    return [...seen];
  };
  assert.deepEqual(await outcomes(), ["OK"]);
  const running = [app.call(Alpha.write, {}), app.call(Alpha.write, {})];
  const [refusals, { status }] = [await outcomes(), await probe(app.http, "ready")];
  held.resolve(ok({}));
  assert.deepEqual([refusals, status], [["UNAVAILABLE OVERLOADED 1000"], 200]);
  assert.deepEqual((await Promise.all(running)).map(outcomeOf), ["OK", "OK"]);
  assert.deepEqual(await outcomes(), ["OK"]);
});

Deno.test("during TENON_SHUTDOWN_DELAY a process is not ready, and still serves", async () => {
  await using app = await listening({ modules: [alpha()] }, { env: { TENON_SHUTDOWN_DELAY: "1500ms" } });
  const stopped = app.stop();
  const [{ status }, { data }] = await Promise.all([probe(app.http, "ready"), graphql(app.http, "{ read { text } }")]);
  assert.deepEqual([status, data], [503, { read: { text: "" } }]);
  await stopped;
});

/** A real process with a request on each port, a stream on each port and a consumer under way. */
async function busyServer(cleanup, env) {
  const place = cleanup.use(await freshPlace("postgres"));
  const RELEASE = `${place.env.TENON_DATA_DIR}/release`;
  const server = cleanup.use(await spawnServer({ ...place.env, RELEASE, ...env }, ["tests/host/busy-server.ts"]));
  const TENON_REMOTE_ALPHA = server.grpc.replace("http", "grpc");
  const overGrpc = cleanup.use(await startApp({ modules: [alpha()] }, { env: { TENON_REMOTE_ALPHA } }));
  const streams = [
    subscribeOverSse(fetch, `${server.http}/graphql`, "subscription { watch { text } }"),
    overGrpc.call(Alpha.watch, {}),
  ];
  for (const stream of streams) await stream.next();
  valueOf(await overGrpc.call(Alpha.writeMore, {}));
  const requests = Promise.allSettled([
    graphql(server.http, 'mutation { write(input: { text: "http" }) { text } }').then(({ data }) => data.write.text),
    overGrpc.call(Alpha.write, { text: "grpc" }).then((result) => valueOf(result).text),
  ]);
  await until(() => server.stdout.match(/began/g)?.length === 3);
  const rows = async () => (await place.sql`select text from alpha.rows order by 1`.values()).flat();
  return { server, streams, requests, rows, release: () => Deno.writeTextFile(RELEASE, "") };
}

testWith(["DATABASE_URL"], "SIGTERM ends streams, lets requests and consumers finish, and exits with 0", async () => {
  await using cleanup = new AsyncDisposableStack();
  const { server, streams, requests, rows, release } = await busyServer(cleanup);
  const ended = server.kill("SIGTERM");
  const [[overSse], [overGrpc]] = await Promise.all(streams.map((stream) => Array.fromAsync(stream)));
  assert.deepEqual([overSse.errors[0].extensions.reason, overGrpc.failure.reason], ["SHUTTING_DOWN", "SHUTTING_DOWN"]);
  assert.deepEqual([(await probe(server.http, "ready")).status, (await probe(server.http, "live")).status], [503, 200]);
  assert.equal((await graphql(server.http, "{ read { text } }")).errors[0].extensions.reason, "SHUTTING_DOWN");
  await release();
  assert.deepEqual((await requests).map(({ value }) => value), ["http", "grpc"]);
  assert.equal((await ended).code, 0);
  assert.deepEqual(await rows(), ["consumer", "grpc", "http"]);
  assert.doesNotMatch(server.stdout + server.stderr, /TENON_SHUTDOWN_TIMEOUT/);
});

testWith(["DATABASE_URL"], "work that outlasts TENON_SHUTDOWN_TIMEOUT is rolled back, and the exit is 0", async () => {
  await using cleanup = new AsyncDisposableStack();
  const { server, requests, rows } = await busyServer(cleanup, {
    TENON_SHUTDOWN_TIMEOUT: "100ms",
    TENON_TIMEOUT: "5m",
  });
  server.kill("SIGTERM");
  assert.equal((await until(() => server.status, "the exit", 15_000)).code, 0);
  assert.match(server.stdout, /TENON_SHUTDOWN_TIMEOUT has passed/);
  assert.deepEqual((await requests).map(({ status }) => status), ["rejected", "rejected"]);
  assert.deepEqual(await rows(), []);
});
