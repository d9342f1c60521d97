import { connectNodeAdapter } from "@connectrpc/connect-node";
import { anyone, upstream } from "@tenon/core";
import assert from "node:assert/strict";
import { once } from "node:events";
import https from "node:https";
import { BetaService } from "../../gen/probe/v1/probe_pb.ts";
import { startApp, valueOf } from "../../support/apps.ts";
import { authority, openssl, testWithOpenssl, textsOf } from "../../support/certificates.ts";
import { startGrpcio, testWithGrpcio } from "../../support/grpcio.ts";
import { tempDir } from "../../support/places.ts";
import { Beta, beta } from "../../support/probe.ts";

const gateway = (url, tls, env) =>
  startApp({ modules: [upstream(BetaService, { name: "beta", url, tls, defaults: { access: anyone } })] }, { env });

/** "OK", or the message of a command's failure. */
async function outcome(url, tls, env) {
  await using app = await gateway(url, tls, env);
  const result = await app.call(Beta.change, { text: "a" });
  if (result.ok) return "OK";
  assert.equal(result.failure.reason, "UNREACHABLE");
  const logged = app.logs.find(({ message }) => message === "A remote call failed");
  assert.ok(JSON.stringify(logged).includes(result.failure.message.replace(/.*failed: (.*)\.$/, "$1")));
  return result.failure.message;
}

/** A Connect server that speaks only HTTP/1.1. */
async function connectServer(paths) {
  const routes = (router) => router.service(BetaService, { change: ({ text }) => ({ text }) });
  const server = https.createServer({ ...textsOf(paths), requestCert: "ca" in paths }, connectNodeAdapter({ routes }));
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `https://127.0.0.1:${server.address().port}`,
    [Symbol.asyncDispose]: () => new Promise((resolve) => (server.close(resolve), server.closeAllConnections())),
  };
}

const grpcioServer = (paths) =>
  startGrpcio(BetaService, "def Change(request, context): return {'text': request.text}", { tls: textsOf(paths) });

const suite = (serve) => async (t) => {
  await using folder = await tempDir();
  const [ours, theirs] = await Promise.all([authority(folder.path), authority(folder.path)]);
  const { ca } = ours;
  const [client, stranger] = await Promise.all([ours.issue(), theirs.issue()]);
  await using server = await serve({ ca, ...await (await ours.intermediate()).issue({ names: "DNS:beta.test" }) });
  const good = { ca, ...client, serverName: "beta.test" };

  await t.step("a client certificate opens it, also from settings", async () => {
    assert.equal(await outcome(server.url, good), "OK");
    const env = { TENON_UPSTREAM_BETA_CERT: client.cert, TENON_UPSTREAM_BETA_KEY: client.key };
    assert.equal(await outcome(server.url, { ...good, ...stranger }, env), "OK");
  });

  await t.step("a failed handshake says why", async () => {
    assert.match(await outcome(server.url, { ...good, ca: theirs.ca }), /unknown authority/);
    assert.match(await outcome(server.url, { ...good, serverName: undefined }), /for another name/);
    assert.match(await outcome(server.url, { ...good, serverName: "10.0.0.1" }), /for another name/);
    assert.match(await outcome(server.url, { ca, serverName: "beta.test" }), /demands a client certificate/);
    assert.match(await outcome(server.url, { ...good, ...stranger }), /refuse[sd] the client certificate/);
    assert.match(await outcome(server.url, undefined), /unknown authority/);
  });

  await t.step("a command passes over the addresses whose handshakes fail", async () => {
    await using expired = await serve({ ca, ...await ours.issue({ names: "DNS:beta.test", days: -1 }) });
    await using refusing = await serve({ ca: theirs.ca, ...await ours.issue({ names: "DNS:beta.test" }) });
    assert.match(await outcome(expired.url, good), /its certificate has expired/);
    assert.equal(await outcome([expired.url, refusing.url, server.url].join(), good), "OK");
  });

  await t.step("the cause outlasts an open circuit", async () => {
    await using app = await gateway(server.url, { ...good, ca: theirs.ca });
    for (let call = 0; call < 4; call++) {
      assert.match((await app.call(Beta.change, {})).failure.message, /unknown authority/);
    }
  });

  await t.step("renewed files are used, and half-written ones are not", async () => {
    const live = { cert: `${folder.path}/live.pem`, key: `${folder.path}/live.key` };
    for (const part of ["cert", "key"]) await Deno.copyFile(stranger[part], live[part]);
    await using app = await gateway(server.url, { ...good, ...live });
    await Deno.copyFile(client.cert, live.cert);
    assert.match((await app.call(Beta.change, {})).failure.message, /client certificate/);
    assert.ok(app.logs.some(({ message }) => message === "Changed TLS files are not used yet"));
    await Deno.copyFile(client.key, live.key);
    assert.equal(valueOf(await app.call(Beta.change, { text: "a" })).text, "a");
  });

  await t.step("files are read in every usual form", async () => {
    const bundle = `${folder.path}/bundle.pem`;
    const odd = (text) => `\ufeff${text}`.replaceAll("\n", "\r\n");
    await Deno.writeTextFile(bundle, odd(Object.values(textsOf([theirs.ca, ca])).join("# The second\n")));
    const lower = await ours.intermediate();
    for (const [rsa, label] of [[true, "RSA PRIVATE KEY"], [false, "EC PRIVATE KEY"]]) {
      const issued = await lower.issue({ rsa });
      assert.equal(await outcome(server.url, { ...good, ...issued }), "OK");
      const one = `${folder.path}/both.pem`;
      await openssl("pkey", "-in", issued.key, "-traditional", "-out", one);
      const texts = textsOf({ key: one, cert: issued.cert });
      assert.ok(texts.key.includes(label));
      await Deno.writeTextFile(one, odd(texts.key + texts.cert));
      assert.equal(await outcome(server.url, { ...good, ca: bundle, cert: one, key: one }), "OK");
    }
  });
};

testWithGrpcio("an upstream on grpcio that demands a client certificate", suite(grpcioServer));
testWithOpenssl("an upstream on Connect that demands a client certificate", suite(connectServer));

testWithOpenssl("bad TLS files stop the start, with their cause", async () => {
  await using folder = await tempDir();
  const { ca, issue } = await authority(folder.path);
  const [{ cert, key }, other] = await Promise.all([issue(), issue()]);
  const [locked, lockedOld, cut] = ["locked", "locked-old", "cut"].map((name) => `${folder.path}/${name}`);
  await openssl("pkey", "-in", key, "-aes128", "-passout", "pass:word", "-out", locked);
  await openssl("pkey", "-in", key, "-aes128", "-passout", "pass:word", "-traditional", "-out", lockedOld);
  await Deno.writeTextFile(cut, Deno.readTextFileSync(cert).slice(0, 200));
  const url = "grpcs://127.0.0.1:1";
  for (
    const [tls, expected] of [
      [{ ca: `${folder.path}/none` }, /tls\.ca of "beta".*none", which does not exist/],
      [{ ca: folder.path }, /is a folder/],
      [{ ca: key }, /holds no PEM certificate/],
      [{ ca: cut }, /is damaged/],
      [{ cert, key: cert }, /holds no PEM private key/],
      [{ cert, key: other.key }, /does not match the certificate/],
      [{ cert, key: locked }, /encrypted key/],
      [{ cert, key: lockedOld }, /encrypted key/],
      [{ cert }, /tls\.cert .* is given without tls\.key/],
      [{ key }, /tls\.key .* is given without tls\.cert/],
      [{ cert, key: Deno.readTextFileSync(key) }, /^StartupError: [^\n]* holds PEM text. Give the path of a file.$/],
      [{ serverName: "beta.test:443" }, /must be a host name/],
    ]
  ) await assert.rejects(gateway(url, tls), expected);
  await assert.rejects(gateway(`${url},grpc://127.0.0.1:2`, { ca }), /grpc:\/\/127.0.0.1:2 has no TLS.*Write grpcs:/);
  assert.throws(() => gateway(url, true), /has a tls that is not/);
  assert.throws(() => gateway(url, { servername: "a" }), /serverName/);

  const start = (env) => startApp({ modules: [beta()] }, { env });
  await assert.rejects(
    start({ TENON_PEER_CA: ca, TENON_REMOTE_BETA: "http://127.0.0.1:1" }),
    /cannot use TENON_PEER_CA/,
  );
  await assert.rejects(start({ TENON_TLS_CERT: cert }), /TENON_TLS_CERT is given without TENON_TLS_KEY/);
  await assert.rejects(start({ TENON_TLS_CLIENT_CA: ca }), /TENON_TLS_CLIENT_CA needs listeners with TLS/);
});
