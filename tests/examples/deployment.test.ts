import { ok } from "@tenon/core";
import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { freeAddress, graphql, probe, remotes } from "../split/topologies.ts";
import { startApp, until } from "../support/apps.ts";
import { subscribeOverSse } from "../support/event-stream.ts";
import { alpha } from "../support/probe.ts";
import { spawnDeno } from "../support/processes.ts";
import { mountInHono, serveWithDeno } from "./deployment.ts";

const application = { modules: [alpha({ read: { handle: (_request, { address }) => ok({ text: address }) } })] };

async function assertServes(base) {
  assert.deepEqual((await graphql(base, "{ read { text } }")).data, { read: { text: "127.0.0.1" } });
  const events = await Array.fromAsync(subscribeOverSse(fetch, `${base}/graphql`, "subscription { watch { number } }"));
  assert.deepEqual(events, [{ data: { watch: { number: 0 } } }]);
  assert.equal((await probe(base, "ready")).status, 200);
  await using gateway = await startApp(application, { env: { TENON_REMOTE_ALPHA: base } });
  assert.deepEqual((await gateway.graphql("{ read { text } }")).data, { read: { text: "127.0.0.1" } });
}

Deno.test("an application mounts in Deno.serve", async () => {
  await using app = await startApp(application);
  await using server = serveWithDeno(app, 0);
  await assertServes(`http://127.0.0.1:${server.addr.port}`);
});

Deno.test("an application mounts under a path of a Hono app", async () => {
  await using app = await startApp(application);
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, mountInHono(app).fetch);
  const site = `http://127.0.0.1:${server.addr.port}`;
  await assertServes(`${site}/api`);
  assert.equal(await (await fetch(site)).text(), "Welcome");
});

Deno.test("an application mounts in deno serve", async () => {
  const [{ http, env: { PORT } }, nowhere] = [freeAddress(), freeAddress()];
  const env = remotes(Object.fromEntries(shop.modules.map(({ name }) => [name, nowhere])), "http");
  const args = ["serve", "-NER", "--host", "127.0.0.1", "--port", PORT, "tests/examples/deployment-serve.ts"];
  await using server = spawnDeno(args, { env });
  await until(() => server.status ?? probe(http, "live").catch(() => false));
  assert.equal(server.status, undefined, server.stderr);
  assert.equal((await graphql(http, "{ products { nodes { id } } }")).errors[0].extensions.reason, "UNREACHABLE");
});
