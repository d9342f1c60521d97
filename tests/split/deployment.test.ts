import assert from "node:assert/strict";
import { parse } from "yaml";
import { planApplication } from "../../src/host/composition/plan.ts";
import { shop } from "../../src/main.ts";
import { PRODUCTION } from "../modules/shop.ts";
import { until } from "../support/apps.ts";
import { buildImage, readDockerfile } from "../support/image.ts";
import { freshPlace, ROOT, tempDir } from "../support/places.ts";
import { postgresFronts } from "../support/postgres-fronts.ts";
import { runDeno, spawn } from "../support/processes.ts";
import { testWith } from "../support/servers.ts";
import { SHOP, shopClient } from "./shop-suite.ts";
import { freeAddress, secret } from "./topologies.ts";

const composeFile = await Deno.readTextFile(`${ROOT}/compose.yaml`);
const imageEnv = readDockerfile(ROOT).env;
const { services } = parse(
  composeFile.replace(/\$\{(\w+):\?\}/g, (_, name) => SHOP[name] ?? `given-${secret()}`).replace(/\$\{\w+:-\}/g, '""'),
  { merge: true },
);

Deno.test("each container of compose.yaml passes the start-up checks, and finds each module where it is", () => {
  const processes = Object.entries(services).filter(([, { build, command }]) => build && !command);
  const plans = new Map(
    processes.map(([name, { environment }]) => [name, planApplication(shop, { ...imageEnv, ...environment })]),
  );
  const names = shop.modules.map(({ name }) => name);
  assert.deepEqual([...plans.keys()], ["gateway", ...names]);
  for (const [name, { topology, settings, development }] of plans) {
    assert.deepEqual([development, settings.HOST], [false, "0.0.0.0"]);
    assert.deepEqual(topology.hosted.map(({ name }) => name), names.filter((module) => module === name));
    for (const [module, [url]] of topology.remotes) {
      assert.equal(url.host, `${module.name}:${plans.get(module.name).settings.PORT}`);
    }
    for (const url of [settings.DATABASE_URL, settings.REDIS_URL, settings.AMQP_URL].filter(Boolean)) {
      assert.ok(services[new URL(url).hostname].image, url);
    }
  }
});

Deno.test("compose.yaml has no default secret, and publishes only a gateway that holds none", () => {
  const settings = Object.values(services).flatMap(({ environment }) => Object.entries(environment));
  const secrets = settings.filter(([name, value]) => value && /SECRET|PASS|AUTH|_URL/.test(name));
  assert.ok(secrets.length > 0);
  assert.deepEqual(secrets.filter(([name, value]) => !value.includes("given-") && value !== SHOP[name]), []);
  assert.deepEqual(Object.keys(services).filter((name) => services[name].ports), ["gateway"]);
  assert.doesNotMatch(Object.keys({ ...imageEnv, ...services.gateway.environment }).join(), /SECRET|PASS|_URL/);
});

testWith(["DATABASE_URL"], "the Dockerfile's files and commands install, migrate, serve and stop", async () => {
  await using place = await freshPlace("postgres");
  await using fronts = await postgresFronts(place.env.DATABASE_URL);
  await using folder = await tempDir();
  const image = await buildImage(ROOT, folder.path, async (line, cwd) => {
    const step = spawn(Deno.execPath(), line.replace("install", "install --cached-only").split(" ").slice(1), { cwd });
    assert.equal((await step.ended).code, 0, step.stderr);
  });
  assert.ok(image.megabytes > 30 && image.megabytes < 100, `${image.megabytes} MB`);
  const locked = (root) =>
    Object.values(JSON.parse(Deno.readTextFileSync(`${root}/deno.lock`)).npm).map(({ integrity }) => integrity);
  assert.ok(new Set(locked(image.path)).isSubsetOf(new Set(locked(ROOT))));
  assert.equal(image.user, "deno");
  const { command, healthCheck } = image;
  const env = { DATABASE_URL: fronts.socketUrl, DATABASE_POOL_SIZE: "4", ...freeAddress().env };
  const run = (words, more) => image.run(words, { ...env, ...more });

  await using early = run(command, PRODUCTION);
  await until(() => early.status ?? early.stdout.includes("Tenon is ready"));
  assert.equal(early.status?.code, 1);
  assert.match(early.stderr, /has migrations pending: .*catalog\/0000_products.*Run "tenon migrate" first\.\n$/);
  assert.equal((await run(healthCheck).ended).code, 1);

  const schemas = async () =>
    (await place.sql`select schemaname from pg_tables where tablename = 'tenon_migrations' order by 1`.values()).flat();
  assert.deepEqual(await schemas(), []);
  assert.equal((await run(services.migrate.command, { TENON_MODULES: "orders" }).ended).code, 0);
  assert.deepEqual(await schemas(), ["orders", "tenon"]);
  assert.equal((await run(services.migrate.command).ended).code, 0);

  const tenon = (...words) => run([...services.migrate.command.slice(0, -1), ...words]);
  const [events, help, bundle] = [tenon("events"), tenon("--help"), tenon("bundle")];
  assert.equal((await events.ended).code, 0, events.stderr);
  assert.equal((await help.ended).code, 0, help.stderr);
  assert.equal((await bundle.ended).code, 1);
  assert.match(bundle.stderr, /"esbuild".*\nAn image leaves out the tools/);

  // The driver connects over TLS, with files that the environment names, and directly over a socket that .env names.
  await Deno.writeTextFile(
    `${image.path}/.env`,
    `PGHOST=${fronts.socketFolder}\nDATABASE_DIRECT_URL=${fronts.socketUrl.split("?")[0]}`,
  );
  await using server = run(command, { ...PRODUCTION, DATABASE_URL: fronts.tlsUrl, PGPASSFILE: fronts.passfile });
  await until(() => server.status ?? server.stdout.includes("Tenon is ready"));
  assert.equal((await run(healthCheck).ended).code, 0, server.stderr);
  assert.equal((await server.kill("SIGTERM")).code, 0);
});

Deno.test("start:split says what to set when it has no way for events", async () => {
  const { code, stderr } = await runDeno(["task", "-q", "start:split"]);
  assert.equal(code, 1);
  assert.match(stderr, /^The shop's processes need a way to exchange events[^]*DATABASE_URL=[^]*AMQP_URL=/);
});

testWith(["DATABASE_URL"], "start:split serves a checkout, and takes its processes with it when it stops", async () => {
  await using place = await freshPlace("postgres");
  const { env, http } = freeAddress();
  const launcher = spawn(Deno.execPath(), ["task", "-q", "start:split"], { env: { ...place.env, ...SHOP, ...env } });
  try {
    await until(() => launcher.status ?? launcher.stdout.includes(`${http}/graphql`), "the gateway", 120_000);
    assert.equal(launcher.status, undefined, launcher.stderr);
    const { login, addLamp, credit, order, watch } = shopClient(http);
    const admin = await login("admin");
    await credit(admin, 1250, admin);
    let status;
    for await (const { data } of watch(await order(await addLamp(admin), 1, admin), admin)) {
      if ((status = data.orderChanged.status) !== "PENDING") break;
    }
    assert.equal(status, "CONFIRMED");
  } finally {
    await launcher.kill("SIGTERM");
  }
  assert.equal(launcher.status.code, 0, launcher.stderr);
  const addresses = launcher.stdout.match(/http:\S+(?=\/graphql)/g);
  assert.equal(addresses.length, shop.modules.length + 1);
  for (const address of addresses) await assert.rejects(fetch(`${address}/health/live`));
});
