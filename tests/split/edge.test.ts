import { edgeGateway } from "@tenon/core/edge";
import assert from "node:assert/strict";
import { once } from "node:events";
import { createRequire } from "node:module";
import net from "node:net";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { unpackHeaders } from "../../src/gateway/identity/passed-headers.ts";
import { shop } from "../../src/main.ts";
import { startSigningProvider } from "../gateway/identity/provider.ts";
import { MB, megabytes, problemOf, sizeOf, textOf } from "../gateway/routes/rig.ts";
import { until } from "../support/apps.ts";
import { tempDir } from "../support/places.ts";
import { beta } from "../support/probe.ts";
import { runDeno, spawn } from "../support/processes.ts";
import { routesApp } from "./routes-app.ts";
import { SHOP, shopClient, shopSuite } from "./shop-suite.ts";
import { freeAddress, graphql, listening, probe, remotes } from "./topologies.ts";

/** Runs `edge.js` of `folder` with `settings`. It can reach this machine only. */
async function startWorkerd(folder, settings) {
  const { http } = freeAddress();
  const bindings = Object.entries(settings).map(([name, text]) => `(name = "${name}", text = "${text}")`);
  await Deno.writeTextFile(
    `${folder}/config.capnp`,
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "edge", worker = (
          modules = [(name = "edge.js", esModule = embed "edge.js")],
          compatibilityDate = "2026-01-01",
          bindings = [${bindings}],
        )),
        (name = "internet", network = (allow = ["local"])),
      ],
      sockets = [(name = "http", address = "${new URL(http).host}", http = (), service = "edge")],
    );`,
  );
  const process = spawn(createRequire(import.meta.url)("workerd").default, ["serve", "config.capnp"], { cwd: folder });
  await until(() => process.status ?? probe(http, "live").catch(() => false)).catch(() => process.kill());
  assert.equal(process.status, undefined, process.stderr);
  return Object.assign(process, { http });
}

const allAt = ({ http }) => remotes(Object.fromEntries(shop.modules.map(({ name }) => [name, { http }])), "http");

Deno.test("the edge bundle", async (t) => {
  await using folder = await tempDir();
  const out = `${folder.path}/edge.js`;
  const built = await runDeno(["task", "-q", "build:edge", "--out", out, "--address-header", "x-forwarded-for"]);
  assert.equal(built.code, 0, built.stderr);
  const code = await Deno.readTextFile(out);

  await t.step("is under 600 kB gzipped, imports nothing and holds no driver", async () => {
    assert.ok(gzipSync(code).length < 600_000);
    const esbuild = await import("esbuild");
    const parse = { entryPoints: [out], bundle: true, external: ["*"], format: "esm", write: false, metafile: true };
    const { metafile } = await esbuild.build(parse).finally(esbuild.stop);
    assert.deepEqual(Object.values(metafile.inputs).map(({ imports }) => imports), [[]]);
    assert.deepEqual(code.match(/\bimport\s*\(|pglite|ioredis|amqplib|PostgresError/gi), null);
  });

  await t.step("leaves the MCP package out where there is no tool", async () => {
    const [app, plain] = [`${folder.path}/app.ts`, `${folder.path}/plain.js`];
    await Deno.writeTextFile(app, "export const application = { modules: [] };");
    assert.equal((await runDeno(["task", "-q", "build:edge", "--app", app, "--out", plain])).code, 0);
    const holdsMcp = (text) => text.includes("io.modelcontextprotocol");
    assert.deepEqual([code, await Deno.readTextFile(plain)].map(holdsMcp), [true, false]);
  });

  await using origin = await listening(shop, {
    database: "pglite",
    env: { ...SHOP, TENON_TENANTS: "acme", TENON_TRUSTED_PROXIES: "127.0.0.1" },
  });

  await t.step("serves the shop in workerd, which forbids eval, with no secret", async (t) => {
    await using edge = await startWorkerd(folder.path, allAt(origin));
    await shopSuite(t, edge.http);
    assert.equal((await probe(edge.http, "ready")).checks["module:catalog"], "up");
    const { products: [{ id }] } = await (await fetch(`${edge.http}/v2/products?page_size=1`)).json();
    const updated = await fetch(`${edge.http}/v1/products/${id}`, { method: "PATCH" });
    assert.equal(await problemOf(updated), "401 TOKEN_MISSING");
    assert.equal((await (await fetch(`${edge.http}/v1/products/${id}`)).json()).product.id, id);
    const documents = [edge, origin].map(async ({ http }) => await (await fetch(`${http}/openapi.json`)).json());
    const [atEdge, atOrigin] = await Promise.all(documents);
    assert.deepEqual([atEdge.info.title, atEdge.components], ["Shop", atOrigin.components]);
    const list = "/shop.catalog.v2.CatalogService/ListProducts";
    for (const [path, type, status] of [["/graphql", "json", 413], [list, "json", 429], [list, "grpc-web", 200]]) {
      const init = { method: "POST", headers: { "content-type": `application/${type}` } };
      const response = await fetch(edge.http + path, { ...init, body: new Uint8Array(5e6).fill(1, 1) });
      assert.equal(response.status, status);
      assert.match(await response.text(), /4194304/);
    }
    assert.doesNotMatch(edge.stdout + edge.stderr, /"level":"error"|EvalError|Uncaught/);
  });

  await t.step("discovers an identity provider, also after it was down", async () => {
    await using provider = await startSigningProvider("/realms/shop");
    await using edge = await startWorkerd(folder.path, { ...allAt(origin), ...provider.env });
    const answerTo = async (signing) => {
      const headers = { authorization: `Bearer ${await signing}` };
      const { data, errors } = await (await fetch(`${edge.http}/graphql?query={__typename}`, { headers })).json();
      return errors?.[0].extensions.reason ?? data.__typename;
    };
    provider.outage = () => new Response(null, { status: 503 });
    assert.equal(await answerTo(provider.sign({ sub: "ann" })), "IDENTITY_PROVIDER_UNAVAILABLE");
    provider.outage = undefined;
    await until(async () => await answerTo(provider.sign({ sub: "ann" })) === "Query");
    assert.equal(await answerTo((await provider.newKey("key")).sign({ sub: "ann" })), "TOKEN_INVALID");
  });

  let [hold, passed, reply] = [undefined, undefined, ""];
  await using relay = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    passed = new Headers(request.headers);
    await hold?.();
    const { body, headers } = await origin.fetch(request);
    return new Response(body.pipeThrough(new CompressionStream("gzip")), {
      headers: { "content-type": headers.get("content-type"), "content-encoding": "gzip", "tenon-reply": reply },
    });
  });
  await using edge = await startWorkerd(folder.path, {
    ...allAt({ http: `http://127.0.0.1:${relay.addr.port}` }),
    TENON_MAX_IN_FLIGHT: "1",
  });
  const query = "{ products(first: 1) { nodes { id } } }";

  await t.step("reads an answer that was compressed on its way", async () => {
    assert.equal((await shopClient(edge.http).data(query)).nodes.length, 1);
  });

  await t.step("passes a client's headers on, and the module's headers and cookies back", async () => {
    const cookies = ["a=1; Path=/", "b=2; Path=/"];
    reply = JSON.stringify({ headers: [["x-page", "1"]], trailers: [["x-cost", "7"]], cookies });
    // In UTF-8, which workerd decodes.
    const text = String.fromCharCode(...new TextEncoder().encode("日本"));
    const sent = { "cookie": "a=0", "x-name": text, "user-agent": text };
    const { headers } = await graphql(edge.http, query, { headers: sent });
    reply = "";
    assert.deepEqual([headers.get("x-page"), headers.get("x-cost"), headers.getSetCookie()], ["1", "7", cookies]);
    const entries = new Map(unpackHeaders(passed, false).entries);
    assert.deepEqual(Object.keys(sent).map((name) => entries.get(name)), Object.values(sent));
  });

  await t.step("does not count a request as in flight for good when its client leaves", async () => {
    const [entered, released] = [Promise.withResolvers(), Promise.withResolvers()];
    hold = () => (entered.resolve(), released.promise);
    const { host, port } = new URL(edge.http);
    const client = net.connect(Number(port), "127.0.0.1");
    client.write(`GET /graphql?query=${encodeURIComponent(query)} HTTP/1.1\r\nHost: ${host}\r\n\r\n`);
    await entered.promise;
    // workerd notices a reset, and not an orderly close.
    await once(client.resetAndDestroy(), "close");
    const refused = await graphql(edge.http, "{ __typename }");
    released.resolve();
    assert.equal(refused.errors[0].extensions.reason, "OVERLOADED");
    await until(async () => (await graphql(edge.http, query)).data, "the request to be let go", 5000);
  });
});

Deno.test("the edge refuses settings that cannot work there", () => {
  const start = (env) => () => edgeGateway({ modules: [beta()] }).fetch(new Request("http://localhost/graphql"), env);
  assert.throws(start({}), /"beta" is nowhere/);
  assert.throws(start({ TENON_REMOTE_BETA: "grpc://127.0.0.1:1" }), /TENON_REMOTE_BETA must be an http\(s\) URL/);
  const env = { TENON_REMOTE_BETA: "http://127.0.0.1:1", TENON_GRAPHQL_ALLOW_LIST: "list.json" };
  assert.throws(start(env), /The edge has no files/);
});

Deno.test("routes pass through the edge bundle", async () => {
  await using folder = await tempDir();
  const file = fileURLToPath(new URL("routes-app.ts", import.meta.url));
  const built = await runDeno(["task", "-q", "build:edge", "--app", file, "--out", `${folder.path}/edge.js`]);
  assert.equal(built.code, 0, built.stderr);
  await using origin = await listening(routesApp);
  await using edge = await startWorkerd(folder.path, { TENON_REMOTE_FILES: origin.http });
  const send = (method, path, body, headers) => fetch(edge.http + path, { method, body, headers });

  for (const body of [undefined, "abc", new Uint8Array(3 * MB), megabytes(3)]) {
    const size = body === undefined ? 0 : body.length ?? 3 * MB;
    assert.equal(await textOf(send("PUT", "/files/a%20b", body, { "x-note": "n" })), `201 a b n ${size}`);
  }
  assert.equal(await sizeOf((await send("GET", "/files/8")).body), 8 * MB);
  assert.equal(await textOf(send("HEAD", "/files/8")), "200 ");
  assert.equal(await problemOf(send("PUT", "/files/a", new Uint8Array(24 * MB))), "413 BODY_TOO_LARGE");
  assert.equal(await problemOf(send("DELETE", "/files/a")), "401 TOKEN_MISSING");
  const events = (await send("GET", "/events")).body.getReader();
  assert.equal(new TextDecoder().decode((await events.read()).value), "data: 1\n\n");
  await events.cancel();
  assert.equal(await textOf(send("GET", "/other")), "200 at the edge");
  assert.doesNotMatch(edge.stdout + edge.stderr, /"level":"error"|EvalError|Uncaught/);
});
