// These install from npm, so only `deno task test:package` runs them.
import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { decodeJwt } from "jose";
import { buf } from "../../src/cli/protos/buf.ts";
import { ROOT, tempDir } from "../support/places.ts";
import { assertOwnTestsPass, assertSchemasHold, assertSells, installFirstShop } from "./first-shop.ts";
import { assertImageWorks } from "./image.ts";
import { shellIn } from "./installed.ts";
import { assertDrains } from "./signals.ts";
import { buildTutorial, splitTutorial } from "./tutorial.ts";

const GENERATORS = [
  "module HelpDesk",
  "entity help-desk SupportTicket",
  "entity help-desk row",
  "command help_desk close_ticket",
  "query help-desk delete",
  "stream help-desk WatchTickets",
  "event help-desk ticket-closed",
  "consumer notes note-closing --event TicketClosed",
  "job help-desk close-stale",
  "migration help-desk by-hand",
  "version notes",
  "entity notes Label",
];

let packed;
const tarball = () => packed ??= shellIn(ROOT).run("deno task -q pack").then((path) => ROOT + path.trim());

async function installIn(folder, source, options) {
  await Deno.mkdir(folder, { recursive: true });
  const shell = shellIn(folder, options);
  await shell.run(`npm init -y; npm install "${source}"`);
  return shell;
}

async function assertServes(shell, packageRoot) {
  await using server = await shell.start();
  const token = (await shell.run("npx tenon token")).trim();
  const { data } = await server.graphql('mutation { createNote(input: { name: "First" }) { note { id } } }', token);
  const { stdout, stderr } = await buf([
    ..."curl --protocol grpc --http2-prior-knowledge".split(" "),
    ...["-H", `authorization: Bearer ${token}`, "-d", JSON.stringify(data.createNote.note)],
    `${server.grpc}/${packageRoot}.notes.v1.NotesService/GetNote`,
  ]);
  assert.match(new TextDecoder().decode(stdout), /"name": "First"/, stderr);
  const page = async (path) => await (await fetch(server.http + path, { headers: { accept: "text/html" } })).text();
  assert.match(await page("/graphql"), /GraphiQL/);
  assert.match(await page("/_tenon"), /<title>Tenon/);
  assert.match(await page("/_tenon/rapidoc.js"), /rapi-doc/);
}

function assertContents({ cwd }) {
  for (const name of ["@bufbuild/protobuf", "drizzle-orm", "graphql"]) {
    const { packages } = JSON.parse(Deno.readTextFileSync(`${cwd}/package-lock.json`));
    assert.deepEqual(Object.keys(packages).filter((path) => path.endsWith(`node_modules/${name}`)), [
      `node_modules/${name}`,
    ]);
  }
  const files = globSync("{*,lib/**}", { cwd: `${cwd}/node_modules/@tenon/core` });
  assert.ok(files.includes("lib/mod.d.ts"));
  assert.deepEqual(files.filter((path) => /shop|bench|^src|^tests|^lib\/(modules|main\.)/.test(path)), []);
}

Deno.test("from the tarball", async (t) => {
  await using temporary = await tempDir();
  const shell = await installIn(`${temporary.path}/my apps/first-app`, await tarball());
  await shell.run("npx tenon init");

  await t.step("the package has no shop, and shares its libraries", () => assertContents(shell));
  await t.step("the application answers over GraphQL and gRPC", () => assertServes(shell, "first_app"));
  await t.step("its scripts use the Deno on the PATH, pass arguments on, and keep exit codes", async () => {
    const offline = "npm_config_offline=true npm_config_cache=$PWD/.data/empty";
    const token = await shell.run(`${offline} npm run -s token -- --user "ann b"`);
    assert.equal(decodeJwt(token.trim()).sub, "ann b");
    assert.equal(await shell.run(`${offline} npm run -s token -- --nonsense || echo $?`), "2\n");
    // What a shell without `exec` makes of a script.
    assert.match(await shell.run("node_modules/.bin/exec tenon task token"), /^ey/);
  });
  for (const line of ["npm start", "npm run dev", "deno task start"]) {
    await t.step(`${line} drains on SIGTERM`, () => assertDrains(shell, line, "SIGTERM"));
  }
  await t.step("npm start drains on Ctrl+C", () => assertDrains(shell, "npm start", "SIGINT", { group: true }));
  await t.step(
    "npx tenon dev drains, though npx does not wait",
    () => assertDrains(shell, "npx tenon dev", "SIGTERM", { waits: false }),
  );
  await t.step({
    name: "the Dockerfile's commands install, migrate, serve and stop (needs DATABASE_URL)",
    ignore: !Deno.env.get("DATABASE_URL"),
    fn: () => assertImageWorks(shell),
  });
  await t.step("npx installs nothing unasked", async () => {
    assert.equal((await shell.run("env -u npm_config_yes npm config get yes")).trim(), "false");
  });
  await t.step(
    "its gateway bundles",
    async () => assert.match(await shell.run("npx tenon bundle"), /Wrote dist\/edge\.js/),
  );
  await t.step("after every generator, it passes its own checks and tests, and has broken no client", async () => {
    await shell.run("git init; git add .; git -c user.name=Ann -c user.email=ann@example.com commit -m First");
    for (const words of GENERATORS) await shell.run(`npx tenon add ${words}`);
    assert.equal(await shell.run("npx tenon check"), "No errors.\n");
    await shell.run("deno check src; deno lint; deno fmt --check");
    assert.match(await shell.run("deno task test"), /ok \| 9 passed/);
  });
});

Deno.test("the shop of 0.1.0, unchanged", async (t) => {
  await using temporary = await tempDir();
  const shell = await installFirstShop(`${temporary.path}/shop`, await tarball());
  await t.step("passes the type check", async () => void await shell.run("deno check src"));
  await t.step("has the GraphQL schemas that its clients know", () => assertSchemasHold(shell));
  await t.step("starts with its own task, and sells", () => assertSells(shell));
  await t.step("passes its own tests, and those of that manual's examples", () => assertOwnTestsPass(shell));
});

Deno.test("from git, with no Deno on the PATH", async (t) => {
  await using temporary = await tempDir();
  const tools = await installIn(`${temporary.path}/my apps/tools`, `git+file://${ROOT}`, { deno: false });
  await tools.run('test -z "$(command -v deno)"; npx tenon init ../prompt-library');
  const shell = shellIn(`${temporary.path}/my apps/prompt-library`, { deno: false });
  await Deno.remove(tools.cwd, { recursive: true });

  await t.step("the package has no shop, and shares its libraries", () => assertContents(shell));
  await t.step("the application answers over GraphQL and gRPC", () => assertServes(shell, "prompt_library"));
  for (const signal of ["SIGTERM", "SIGINT"]) {
    await t.step(`npm start drains on ${signal}`, () => assertDrains(shell, "npm start", signal));
  }
  await t.step("the tutorial's code passes its own test and check", () => buildTutorial(shell));
  await t.step({
    name: "the tutorial runs as two processes (needs DATABASE_URL)",
    ignore: !Deno.env.get("DATABASE_URL"),
    fn: () => splitTutorial(shell),
  });
});
