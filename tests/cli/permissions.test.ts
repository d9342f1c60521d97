import assert from "node:assert/strict";
import postgres from "postgres";
import config from "../../deno.json" with { type: "json" };
import { projectFiles } from "../../src/cli/generators/project-files.ts";
import { readManifest } from "../../src/cli/package.ts";
import { ROOT, tempDir } from "../support/places.ts";
import { spawn } from "../support/processes.ts";

/** Runs the `start` task with `code` as the server. */
async function start(code, env, dotEnv = "") {
  await using project = await tempDir();
  const task = config.tasks.start.replaceAll("src/cli/permissions.ts", `'${ROOT}src/cli/permissions.ts'`);
  await Deno.mkdir(`${project.path}/src`);
  await Deno.writeTextFile(`${project.path}/deno.json`, JSON.stringify({ tasks: { start: task } }));
  await Deno.writeTextFile(`${project.path}/src/main.ts`, code);
  await Deno.writeTextFile(`${project.path}/.env`, dotEnv);
  const process = spawn(Deno.execPath(), ["task", "-q", "start"], {
    cwd: project.path,
    env: { DENO_DIR: `${project.path}/cache`, ...env },
  });
  assert.ok((await process.ended).success, process.stderr);
  return process;
}

/** Asserts what the server may do with each path: "rw", "r" or "". */
async function assertAccess(expected, env, dotEnv) {
  const { stdout, stderr } = await start(
    `const may = (name, path) => Deno.permissions.querySync({ name, path }).state === "granted" ? name[0] : "";
     const paths = ${JSON.stringify(Object.keys(expected))};
     console.log(JSON.stringify([may("run"), paths.map((path) => [path, may("read", path) + may("write", path)])]));`,
    env,
    dotEnv,
  );
  assert.deepEqual(JSON.parse(stdout), ["", Object.entries(expected)]);
  return stderr;
}

Deno.test("start reads the project, writes its data, and runs nothing", async () => {
  const expected = { src: "r", ".data/pglite": "rw", "/etc/passwd": "", "/home/ann/.pgpass": "" };
  assert.equal(await assertAccess(expected, { HOME: "/home/ann", TENON_DATA_DIR: " " }), "");
});

Deno.test("start is allowed each path that a setting names, and nothing beside it", async () => {
  await assertAccess(
    {
      "/my data/pglite": "rw",
      ".data": "r",
      "/queries/*.json": "r",
      "/certs/a ca.pem": "r",
      "/certs/own.pem": "r",
      "../own.key": "r",
      "/certs/other.pem": "",
      "/certs/overridden.pem": "",
      "/direct/.s.PGSQL.5432": "rw",
      "/direct/.s.PGSQL.5432.lock": "",
      "/redis.sock": "rw",
      "/passwords": "r",
    },
    {
      DATABASE_URL: " postgres://db/shop?SSLRootCert=/certs/a%20ca.pem&sslcert=/certs/own.pem ",
      DATABASE_DIRECT_URL_ORDERS: "postgres:///shop?host=/direct",
      REDIS_URL: "redis://?path=/redis.sock",
    },
    `TENON_DATA_DIR="/my data"\r\nTENON_GRAPHQL_ALLOW_LIST=/queries/*.json\r\nPGPASSFILE=/passwords
     DATABASE_URL=postgres://db/shop?sslrootcert=/certs/overridden.pem
     DATABASE_URL_HELP_DESK=postgres://db/shop?sslkey=../own.key`,
  );
});

Deno.test("start is allowed the very socket that the driver opens", async () => {
  const urls = [
    "postgres://ann:a%40b@%2Fa%20b/shop",
    "postgresql://%2Fb:6432/shop?port=1",
    "postgres://localhost:6432/shop?host=/c",
    "postgres:///shop?host=%2Fd&port=6432",
    "postgres:///shop?host=/e:7,/f:8",
  ];
  await assertAccess(
    Object.fromEntries(urls.map((url) => [postgres(url).options.path, "rw"])),
    Object.fromEntries(urls.map((url, index) => [`DATABASE_URL_M${index}`, url])),
  );
  await assertAccess(
    { "/g/.s.PGSQL.9": "rw", "/home/ann/.pgpass": "r" },
    { DATABASE_URL: "postgres:///shop", PGPORT: "9", HOME: "/home/ann" },
    "PGHOST=/g",
  );
});

Deno.test("for a path that Deno's lists cannot hold, start is allowed the folder above, and says so", async () => {
  const notices = await assertAccess({ "/srv/a,b/data": "rw", "/certs/a  b/ca": "r", "/other": "", "b/data": "r" }, {
    TENON_DATA_DIR: "/srv/a,b/data",
    DATABASE_URL: "postgres://db/shop?sslrootcert=/certs/a%20%20b/ca",
  });
  assert.match(notices, /may write all of "\/srv", since a permission cannot name "\/srv\/a,b\/data"/);
});

Deno.test("start leaves it to the server to refuse a bad .env", async () => {
  assert.equal(await assertAccess({ ".env": "r", ".data": "rw" }, {}, "not a setting"), "");
});

Deno.test("a new application starts as the shop does, and as the manual tells an older one to", () => {
  const { start } = JSON.parse(projectFiles("app", readManifest(), {})["deno.json"]).tasks;
  const built = "node_modules/@tenon/core/lib/cli/permissions.js";
  assert.equal(start, config.tasks.start.replaceAll("src/cli/permissions.ts", built));
  assert.ok(Deno.readTextFileSync(`${ROOT}docs/operations/deployment.md`).includes(JSON.stringify(start)));
});

Deno.test("start may read the files of TLS", async () => {
  const names = ["TLS_CERT", "TLS_KEY", "TLS_CLIENT_CA", "PEER_CA", "PEER_KEY", "UPSTREAM_BILLING_CERT"];
  await assertAccess(
    { ...Object.fromEntries(names.map((name) => [`/certs/${name}`, "r"])), "/certs/other": "" },
    Object.fromEntries(names.map((name) => [`TENON_${name}`, `/certs/${name}`])),
  );
});
