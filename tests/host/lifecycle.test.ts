import { fail, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { startApp, until } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { alpha, beta } from "../support/probe.ts";

const post = (http) =>
  fetch(`${http}/probe.v1.AlphaService/Write`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: "{}",
  }).then((response) => response.json());

Deno.test("setup runs for each tenant, after that of the modules it depends on", async () => {
  const ran = [];
  const setup = ({ operation, tenant }) => void ran.push(`${operation.module} ${tenant}`);
  const modules = [alpha({ setup, dependsOn: ["beta"] }), beta({ setup })];
  await using _app = await startApp({ modules }, { env: { TENON_TENANTS: "acme,default" } });
  assert.deepEqual(ran, ["beta default", "beta acme", "alpha default", "alpha acme"]);
});

Deno.test("a setup that fails stops the start", async () => {
  const setup = () => fail("FAILED_PRECONDITION", "NO", "Set it up.");
  await assert.rejects(startApp({ modules: [alpha({ setup })] }), {
    name: "StartupError",
    message: 'The setup of module "alpha" failed: Set it up.',
  });
});

Deno.test("a gRPC port in use is refused, and the HTTP port is given back", async () => {
  using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const free = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  free.close();
  const env = { PORT: String(free.addr.port), GRPC_PORT: String(taken.addr.port) };
  await using app = await startApp({ modules: [alpha()] }, { env });
  await assert.rejects(app.listen(), { name: "StartupError", message: /^Port \d+ is in use.* set GRPC_PORT/ });
  Deno.listen({ hostname: "127.0.0.1", port: free.addr.port }).close();
});

Deno.test("a data directory that cannot be used is named", async () => {
  await using place = await freshPlace("none");
  const file = `${place.env.TENON_DATA_DIR}/file`;
  await Deno.writeTextFile(file, "");
  await assert.rejects(startApp({ modules: [alpha({ tables: true })] }, { place, env: { TENON_DATA_DIR: file } }), {
    name: "StartupError",
    message: /^Cannot use the data directory .*Set TENON_DATA_DIR to another\.$/,
  });
});

Deno.test("stopping lets a running request finish, and is not ready meanwhile", async () => {
  let finish;
  const handle = () => new Promise((resolve) => finish = () => resolve(ok({ text: "finished" })));
  await using app = await startApp({ modules: [alpha({ write: { handle } })] });
  const answer = post((await app.listen()).http);
  await until(() => finish);
  let stopped = false;
  const stopping = app.stop().then(() => stopped = true);
  assert.equal((await app.fetch(new Request("http://localhost/health/ready"))).status, 503);
  assert.equal(stopped, false);
  finish();
  assert.deepEqual(await answer, { text: "finished" });
  await stopping;
});

Deno.test("stopping gives up on a request after TENON_SHUTDOWN_TIMEOUT", async () => {
  let finish;
  const handle = () => new Promise((resolve) => finish = () => resolve(ok({})));
  await using app = await startApp({ modules: [alpha({ write: { handle } })] }, {
    env: { TENON_SHUTDOWN_TIMEOUT: "20ms" },
  });
  const answer = post((await app.listen()).http);
  await until(() => finish);
  await app.stop();
  assert.match(app.logs.at(-1).message, /TENON_SHUTDOWN_TIMEOUT has passed/);
  finish();
  await answer;
});
