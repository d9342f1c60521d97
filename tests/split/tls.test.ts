import assert from "node:assert/strict";
import { certificate, hasOpenssl } from "../support/certificates.ts";
import { tempDir } from "../support/places.ts";
import { beta } from "../support/probe.ts";
import { runDeno } from "../support/processes.ts";
import { listening } from "./topologies.ts";

/** Ends TLS in front of `target`. */
function tlsProxy(target, pair) {
  const url = new URL(target);
  const alpnProtocols = [url.protocol === "grpc:" ? "h2" : "http/1.1"];
  const listener = Deno.listenTls({ hostname: "127.0.0.1", port: 0, alpnProtocols, ...pair });
  const relay = async (client) => {
    const server = await Deno.connect({ hostname: "127.0.0.1", port: Number(url.port) });
    await Promise.allSettled([client.readable.pipeTo(server.writable), server.readable.pipeTo(client.writable)]);
  };
  (async () => {
    for await (const client of listener) relay(client);
  })();
  return { url: `${url.protocol.slice(0, -1)}s://127.0.0.1:${listener.addr.port}`, close: () => listener.close() };
}

Deno.test({
  name: `https and grpcs reach a module only behind a trusted certificate for its address${
    hasOpenssl ? "" : " (needs openssl)"
  }`,
  ignore: !hasOpenssl,
  async fn() {
    await using folder = await tempDir();
    const trusted = await certificate(`${folder.path}/trusted`, "IP:127.0.0.1");
    const misnamed = await certificate(`${folder.path}/misnamed`, "DNS:other.invalid");
    const unknown = await certificate(`${folder.path}/unknown`, "IP:127.0.0.1");
    const roots = `${folder.path}/roots.pem`;
    await Deno.writeTextFile(roots, trusted.cert + misnamed.cert);
    await using callee = await listening({ modules: [beta()] });
    using cleanup = new DisposableStack();
    const urls = Object.values(callee.urls).flatMap((target) =>
      [trusted, misnamed, unknown].map((pair) => cleanup.adopt(tlsProxy(target, pair), ({ close }) => close()).url)
    );
    const { stdout, stderr } = await runDeno(["run", "-NERW", "tests/split/call-beta.ts", ...urls], {
      env: { DENO_CERT: roots },
    });
    const expected = ["OK", "UNREACHABLE", "UNREACHABLE"];
    assert.deepEqual(stdout.trim().split("\n"), [...expected, ...expected], stdout + stderr);
  },
});
