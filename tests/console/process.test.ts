import assert from "node:assert/strict";
import { lockDataDirectory } from "../../src/storage/data-directory/data-directory.ts";
import { tenon } from "../cli/tenon.ts";
import { PRODUCTION } from "../modules/shop.ts";
import { startApp, until } from "../support/apps.ts";
import { freshPlace, ROOT, tempDir } from "../support/places.ts";
import { alpha } from "../support/probe.ts";
import { spawnServer } from "../support/processes.ts";

const APP = "tests/console/dead-letter-app.ts";

async function statusOf(url, init) {
  const response = await fetch(url, init);
  await response.body?.cancel();
  return response.status;
}

const POST = { method: "POST", headers: { "content-type": "application/json" }, body: "{}" };

Deno.test("a development server prints the console's address, and tenon events works while it runs", async () => {
  await using place = await freshPlace("pglite");
  await using server = await spawnServer(place.env, [APP]);
  const events = (...words) => tenon(["events", ...words, "--app", APP], place);
  const [, url] = await until(() => /Console +(\S+)\n/.exec(server.stdout));
  assert.deepEqual([url, await statusOf(url)], [`${server.http}/_tenon`, 200]);

  assert.equal(await statusOf(`${server.http}/probe.v1.AlphaService/Write`, POST), 200);
  await until(() => server.stdout.includes("became a dead letter"));
  assert.match((await events("list")).stdout, /evt_\w+ +alpha\.notes .*Not this time/);
  assert.equal((await events("replay", "--all")).stdout, "Replayed 1 dead letter.\n");
  await until(() => server.stdout.includes("consumed"));

  await server.kill();
  using _heldByAnother = await lockDataDirectory(place.env.TENON_DATA_DIR);
  assert.match((await events()).stderr, /is in use by another process/);
});

Deno.test("production has no console, and loads none of its files", async () => {
  await using place = await freshPlace("none");
  await using coverage = await tempDir();
  const env = { ...place.env, ...PRODUCTION, TENON_ENV: " Production" };
  await using server = await spawnServer(env, [`--coverage=${coverage.path}`, "tests/console/plain-app.ts"]);
  assert.equal(await statusOf(`${server.http}/_tenon`), 404);
  assert.equal(await statusOf(`${server.http}/_tenon/api/usage`, POST), 404);
  await server.kill("SIGTERM");
  const profiles = (await Array.fromAsync(Deno.readDir(coverage.path))).filter(({ name }) => name.endsWith(".json"));
  const loaded = profiles.map(({ name }) => JSON.parse(Deno.readTextFileSync(`${coverage.path}/${name}`)).url);
  assert.ok(loaded.some((url) => url.endsWith("/src/serve.ts")));
  assert.deepEqual(loaded.filter((url) => url.includes("/src/console/")), []);
});

Deno.test("production has no console where .env says that it is production", async () => {
  await using place = await freshPlace("none");
  await using folder = await tempDir();
  await Deno.writeTextFile(
    `${folder.path}/.env`,
    Object.entries(PRODUCTION).map((entry) => entry.join("=")).join("\n"),
  );
  const args = ["--config", `${ROOT}/deno.json`, `${ROOT}/tests/console/plain-app.ts`];
  await using server = await spawnServer(place.env, args, folder.path);
  assert.equal(await statusOf(`${server.http}/_tenon`), 404);
});

Deno.test("start gives an application no console", async () => {
  await using started = await startApp({ modules: [alpha()] });
  assert.equal(await statusOf(`${(await started.listen()).http}/_tenon`), 404);
});

Deno.test("the edge bundle holds nothing of the console", async () => {
  await using folder = await tempDir();
  const { code, stderr } = await tenon(["bundle", "--out", `${folder.path}/edge.js`]);
  assert.equal(code, 0, stderr);
  const bundle = await Deno.readTextFile(`${folder.path}/edge.js`);
  assert.ok(bundle.includes("ORIGIN_NOT_ALLOWED"));
  assert.deepEqual(
    ["_tenon/api", "tenon-instance", "createConsole", "nodesep"].filter((mark) => bundle.includes(mark)),
    [],
  );
});
