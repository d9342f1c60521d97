// The shop of release 0.1.0 and its tests, as they are in git, on today's package.
import { buildSchema, findBreakingChanges, findDangerousChanges } from "graphql";
import assert from "node:assert/strict";
import { RELEASE } from "../../bench/harness/contenders.ts";
import { writeText } from "../../src/cli/files.ts";
import { SHOP, shopClient } from "../split/shop-suite.ts";
import { until } from "../support/apps.ts";
import { ROOT } from "../support/places.ts";
import { shellIn } from "./installed.ts";

const TESTS = ["tests/modules", "tests/examples", "tests/split/shop.test.ts"];
const FILES = "src/main.ts src/modules src/gen proto buf.yaml graphql tests package.json deno.json";

/** What its tests import beside Tenon and its peers. */
const TEST_PACKAGES =
  `@connectrpc/connect @connectrpc/connect-node @electric-sql/pglite @grpc/grpc-js @grpc/proto-loader
  @grpc/reflection @urql/core amqplib fast-check graphql-ws hono postgres`.split(/\s+/);

/** Its tests also reach past the public API. This is where those files are now. The shop itself gets none. */
const INTERNALS = {
  "cli/buf": "cli/protos/buf",
  "gateway/rpc/fetch-connection": "gateway/rpc/call/fetch-connection",
  "host/only-databases": "host/composition/only-databases",
  "host/runtime": "host/composition/runtime",
  "host/start": "host/start",
  "mediator/log": "mediator/observe/log",
  "mediator/module": "mediator/declare/module",
  "mediator/versions": "mediator/declare/versions",
  "messaging/consumer": "messaging/declare/consumer",
  "messaging/event-admin": "messaging/admin/event-admin",
  "storage/pglite-driver": "storage/drivers/pglite/driver",
};

/** Gives a shell in a project with that shop, whose manifests ask for what they did then, and for the tarball. */
export async function installFirstShop(folder, tarball) {
  await Deno.mkdir(folder);
  const shell = shellIn(folder);
  await shell.run(`git -C "${ROOT}" archive -o "$PWD/shop.tar" ${RELEASE} ${FILES}; tar -xf shop.tar`);
  const read = (name) => JSON.parse(Deno.readTextFileSync(`${folder}/${name}`));
  const write = (name, value) => writeText(`${folder}/${name}`, JSON.stringify(value, null, 2));
  const [{ peerDependencies }, { imports, tasks, unstable, compilerOptions }] = ["package.json", "deno.json"].map(read);
  await write("package.json", {
    type: "module",
    dependencies: { "@tenon/core": `file:${tarball}`, ...peerDependencies },
    devDependencies: Object.fromEntries(TEST_PACKAGES.map((name) => [name, imports[name].split("@").at(-1)])),
  });
  const moved = Object.entries(INTERNALS)
    .map(([then, now]) => [`./src/${then}.ts`, `./node_modules/@tenon/core/lib/${now}.js`]);
  await write("deno.json", {
    nodeModulesDir: "manual",
    lock: false,
    unstable,
    compilerOptions,
    tasks: { start: tasks.start },
    // Its tests read PGlite's version here.
    imports: { "@electric-sql/pglite": imports["@electric-sql/pglite"] },
    scopes: { "./tests/": Object.fromEntries(moved) },
  });
  await shell.run("npm install");
  return shell;
}

export async function assertSchemasHold({ cwd, run }) {
  for (const version of [1, 2]) {
    const before = buildSchema(Deno.readTextFileSync(`${cwd}/graphql/v${version}.graphql`));
    const after = buildSchema(await run(`npx tenon schema --api-version ${version}`));
    assert.deepEqual([...findBreakingChanges(before, after), ...findDangerousChanges(before, after)], []);
    // Today's shop must serve the same clients.
    const today = buildSchema(Deno.readTextFileSync(`${ROOT}graphql/v${version}.graphql`));
    assert.deepEqual(findBreakingChanges(before, today), []);
  }
}

export async function assertSells(shell) {
  await using server = await shell.start(SHOP, "deno task -q start");
  const { data, login, register, addLamp, credit, order } = shopClient(server.http);
  const [admin, ann] = [await login("admin"), await register("ann")];
  await credit(ann, 3000, admin);
  const { id } = await order(await addLamp(admin), 2, ann);
  await until(async () => (await data(`{ order(id: "${id}") { status } }`, ann)).status === "CONFIRMED");
  assert.deepEqual(await data("{ wallet { balanceCents } }", ann), { balanceCents: "500" });
}

/** On the servers that this process has. That release knew no other broker. */
export async function assertOwnTestsPass({ run }) {
  const servers = ["DATABASE_URL", "REDIS_URL", "AMQP_URL"].map((name) => [name, Deno.env.get(name) ?? ""]);
  const env = { ...Object.fromEntries(servers), DENO_JOBS: "2", DENO_V8_FLAGS: "--liftoff-only" };
  const output = await run(`deno test --parallel --no-check --allow-all ${TESTS.join(" ")}`, env);
  console.log(/^ok \| \d+ passed.*/m.exec(output)[0]);
}
