import { anyone, route } from "@tenon/core";
import { edgeGateway } from "@tenon/core/edge";
import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import tls from "node:tls";
import { tenon } from "../../cli/tenon.ts";
import { startApp, until, valueOf } from "../../support/apps.ts";
import { authority, testWithOpenssl, textsOf } from "../../support/certificates.ts";
import { ROOT, tempDir } from "../../support/places.ts";
import { Alpha, alpha, Beta, beta } from "../../support/probe.ts";
import { spawnServer } from "../../support/processes.ts";

const where = route("GET", "/where", { access: anyone, handle: (request) => new Response(request.url) });
const application = { modules: [alpha({ handlers: [where] })] };

async function serveTls({ cert, key, ca }) {
  const env = { TENON_TLS_CERT: cert, TENON_TLS_KEY: key, TENON_TLS_CLIENT_CA: ca };
  const app = await startApp(application, { env });
  const { http, grpc } = await app.listen();
  return { ...app, http, grpc, urls: [http, grpc.replace("https", "grpcs")] };
}

function caller(url, { ca, cert, key }) {
  const peer = { TENON_PEER_CA: ca, TENON_PEER_CERT: cert, TENON_PEER_KEY: key };
  return startApp(application, { env: { TENON_REMOTE_ALPHA: url, ...peer } });
}

const clientOf = (ca, own = {}, options) =>
  Deno.createHttpClient({ caCerts: [Deno.readTextFileSync(ca)], ...textsOf(own), ...options });

async function get(url, client, headers) {
  const response = await fetch(url, { client, headers });
  return [response.status, await response.text()];
}

async function servedCertificate(url, paths) {
  const socket = tls.connect({
    host: "127.0.0.1",
    port: Number(new URL(url).port),
    ALPNProtocols: ["h2"],
    ...textsOf(paths),
  });
  try {
    await once(socket.on("error", () => {}), "secureConnect");
    return new X509Certificate(socket.getPeerCertificate().raw).subject;
  } finally {
    socket.destroy();
  }
}

for (const demands of [false, true]) {
  testWithOpenssl(`listeners with TLS${demands ? " that demand client certificates" : ""}`, async (t) => {
    await using folder = await tempDir();
    const ours = await authority(folder.path);
    const { ca } = ours;
    const [served, own] = await Promise.all([ours.issue(), ours.intermediate().then(({ issue }) => issue())]);
    await using server = await serveTls({ ...served, ca: demands ? ca : undefined });

    await t.step("serve modules' calls, streams and health checks", async () => {
      const text = "x".repeat(1 << 20);
      for (const url of server.urls) {
        await using app = await caller(url, { ca, ...demands && own });
        assert.equal(valueOf(await app.call(Alpha.write, { text })).text, text);
        assert.equal(valueOf(await app.call(Alpha.upload, ReadableStream.from([{}, {}]))).number, 2);
        assert.deepEqual((await Array.fromAsync(app.call(Alpha.watch, { text: "a" }))).map((it) => it.value.text), [
          "a",
        ]);
        const { checks } = await (await app.fetch(new Request("http://localhost/health/ready"))).json();
        assert.deepEqual(Object.values(checks), ["up"]);
      }
    });

    await t.step("speak HTTP/1.1, HTTP/2 and WebSocket", async () => {
      for (const options of [{ http1: false }, { http2: false }]) {
        using client = clientOf(ca, own, options);
        assert.deepEqual(await get(`${server.http}/where`, client), [200, `${server.http}/where`]);
      }
      using client = clientOf(ca, own, { http2: false });
      const url = `${server.http.replace("http", "ws")}/graphql`;
      const socket = new WebSocket(url, { protocols: ["graphql-transport-ws"], client });
      await once(socket, "open");
      socket.send('{"type":"connection_init"}');
      assert.equal(JSON.parse((await once(socket, "message"))[0].data).type, "connection_ack");
      socket.close();
      await once(socket, "close");
    });

    if (demands) {
      await t.step("refuse a missing, foreign, expired or server-only certificate, but answer probes", async () => {
        const bad = [
          (await authority(folder.path)).issue(),
          ours.issue({ days: -1 }),
          ours.issue({ usage: "serverAuth" }),
        ];
        for (const own of [{}, ...await Promise.all(bad)]) {
          for (const url of server.urls) {
            await using app = await caller(url, { ca, ...own });
            const { failure } = await app.call(Alpha.write, {});
            assert.match(
              failure.message,
              own.cert ? /refuse[sd] the client certificate/ : /demands a client certificate/,
            );
          }
          using client = clientOf(ca, own, { poolMaxIdlePerHost: 0 });
          assert.equal((await get(`${server.http}/where`, client))[0], own.cert ? 495 : 496);
          // Later connections resume the session of that one, on either port.
          for (const address of [server.grpc, server.http, server.grpc, server.http]) {
            await get(`${server.http}/health/live`, client).catch(() => {});
            const [status] = await get(`${address}/where`, client).catch(() => ["hung up"]);
            assert.ok([495, 496, "hung up"].includes(status), `${address} answered ${status}`);
          }
          using fresh = clientOf(ca, own);
          assert.equal((await get(`${server.http}/health/live`, fresh))[0], 200);
        }
        using resuming = clientOf(ca, own, { poolMaxIdlePerHost: 0 });
        for (let round = 0; round < 3; round++) assert.equal((await get(`${server.http}/where`, resuming))[0], 200);
        assert.ok(server.logs.some(({ message }) => message === "A client's TLS handshake failed"));
      });
    }

    await t.step("take a renewed certificate, and keep their connections' work", async () => {
      await using app = await caller(server.http, { ca, ...own });
      const more = Promise.withResolvers();
      const upload = app.call(
        Alpha.upload,
        (async function* () {
          yield {};
          yield await more.promise;
        })(),
      );
      const renewed = await ours.issue({ rsa: true });
      for (const part of ["cert", "key"]) await Deno.copyFile(renewed[part], served[part]);
      const { subject } = new X509Certificate(Deno.readTextFileSync(renewed.cert));
      for (const url of server.urls) {
        await until(async () => await servedCertificate(url, { ca, ...own }).catch(() => {}) === subject);
      }
      more.resolve({});
      assert.equal(valueOf(await upload).number, 2);
      for (const url of demands ? server.urls : []) {
        await using stranger = await caller(url, { ca });
        assert.match((await stranger.call(Alpha.write, {})).failure.message, /demands a client certificate/);
      }
    });
  });
}

testWithOpenssl("a port without TLS is named as such", async () => {
  await using folder = await tempDir();
  const { ca } = await authority(folder.path);
  await using server = await startApp(application);
  const { http, grpc } = await server.listen();
  for (const url of [http.replace("http", "https"), grpc.replace("http", "grpcs")]) {
    await using app = await caller(url, { ca });
    assert.match((await app.call(Alpha.write, {})).failure.message, /(not speak|speaks no) TLS/);
  }
});

testWithOpenssl("tenon gateway reflects and calls with a client certificate, and serves TLS itself", async () => {
  await using folder = await tempDir();
  const { ca, issue } = await authority(folder.path);
  const { cert, key } = await issue();
  const env = { TENON_TLS_CERT: cert, TENON_TLS_KEY: key };
  await using service = await startApp({ modules: [beta()] }, { env: { ...env, TENON_TLS_CLIENT_CA: ca } });
  const url = (await service.listen()).grpc.replace("https", "grpcs");
  const args = ["gateway", "--reflect", "--access", "public", "--upstream", url, "--ca", ca];
  const place = { ...env, PORT: "0", GRPC_PORT: "0", TENON_DATA_DIR: folder.path };
  const [without, half] = await Promise.all(
    [args, [...args, "--cert", cert]].map((args) => tenon(args, { env: place })),
  );
  assert.match(without.stderr, /^[^\n]*TLS handshake .* demands a client certificate[^\n]*\n$/);
  assert.match(half.stderr, /^[^\n]*--cert is given without --key[^\n]*\n$/);

  await using gateway = await spawnServer(place, [
    "-S",
    `${ROOT}src/cli/main.ts`,
    ...args,
    "--cert",
    cert,
    "--key",
    key,
  ]);
  using client = clientOf(ca);
  const post = (path, body) =>
    fetch(gateway.http + path, {
      client,
      method: "POST",
      headers: { "content-type": "application/json", origin: gateway.http },
      body: JSON.stringify(body),
    });
  assert.deepEqual(await (await post(`/${Beta.look.parent.typeName}/Look`, { text: "a" })).json(), { text: "a" });
  const [, page] = /Console +(https:\S+)/.exec(gateway.stdout);
  assert.equal((await get(page, client, { origin: gateway.http }))[0], 200);
  assert.equal((await get(page, client, { origin: gateway.http.replace("https", "http") }))[0], 403);
});

Deno.test("the edge refuses the settings of TLS", () => {
  for (const name of ["TENON_TLS_CERT", "TENON_TLS_CLIENT_CA", "TENON_PEER_CA", "TENON_PEER_SERVER_NAME"]) {
    const env = { TENON_REMOTE_BETA: "https://127.0.0.1:1", [name]: "a" };
    const fetch = () => edgeGateway({ modules: [beta()] }).fetch(new Request("http://localhost/"), env);
    assert.throws(fetch, new RegExp(`At the edge.*Unset ${name},`));
  }
});
