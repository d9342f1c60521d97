import assert from "node:assert/strict";
import { discover } from "../../../../src/gateway/identity/provider/discovery.ts";
import { until } from "../../../support/apps.ts";
import { startSigningProvider } from "../provider.ts";
import { startWith } from "./who-is.ts";

const ANN = "ann@default [] []";
const UNAVAILABLE = "IDENTITY_PROVIDER_UNAVAILABLE";

Deno.test("an issuer and an audience are enough, with a path or a final slash, which the setting may lack", async () => {
  for (const path of ["", "/", "/realms/shop", "/tenant/v2.0/"]) {
    await using provider = await startSigningProvider(path);
    const { issuer } = provider.document;
    const other = issuer.endsWith("/") ? issuer.slice(0, -1) : `${issuer}/`;
    for (const OIDC_ISSUER of [issuer, other, issuer.replace("http", "HTTP")]) {
      provider.fetches = 0;
      await using app = await startWith({ ...provider.env, OIDC_ISSUER });
      assert.equal(await app.whoIs(provider.sign({ sub: "ann" })), ANN, OIDC_ISSUER);
      assert.equal(await app.whoIs(provider.sign({ sub: "ann", iss: other })), "TOKEN_INVALID");
      assert.equal(app.lastRefusal(), `Its iss is not ${issuer}`);
      assert.deepEqual([provider.fetches, app.warnings()], [2, []]);
    }
  }
});

Deno.test("OIDC_JWKS_URL takes the place of discovery", async () => {
  await using provider = await startSigningProvider();
  provider.document.issuer = "https://other.example";
  await using app = await startWith({ ...provider.env, OIDC_JWKS_URL: provider.document.jwks_uri });
  assert.equal(await app.whoIs(provider.sign({ sub: "ann" })), ANN);
  assert.equal(provider.fetches, 1);
});

Deno.test("a provider that fails at the start gets one warning with the cause, and is asked again", async (t) => {
  await using provider = await startSigningProvider("/realm");
  const { document } = provider;
  const endless = () => new ReadableStream({ pull: (stream) => stream.enqueue(new Uint8Array(1 << 16).fill(32)) });
  const faults = [
    [/realm\/.well-known\/openid-configuration: .* status 503/, () => new Response("Sorry", { status: 503 })],
    [/status 302/, () => Response.redirect(document.jwks_uri)],
    [/is not JSON/, () => new Response("<html>")],
    [/names no issuer/, () => Response.json(null)],
    [/no jwks_uri/, () => Response.json({ issuer: document.issuer })],
    [/is of the issuer ".*realm2"/, () => Response.json({ ...document, issuer: `${document.issuer}2` })],
    [/is no https URL/, () => Response.json({ ...document, jwks_uri: "data:application/json,{}" })],
    [/Key Set malformed/, () => Response.json(document)],
    [/larger than 1048576 bytes/, () => new Response(endless())],
  ];
  for (const [cause, outage] of faults) {
    await t.step(cause.source, async () => {
      provider.outage = outage;
      await using app = await startWith(provider.env);
      assert.match((await until(() => app.warnings()[0])).cause, cause);
      assert.equal(await app.whoIs(app.issueToken({ id: "ann" })), ANN);
      provider.outage = undefined;
      assert.equal(await app.whoIs(provider.sign({ sub: "ann" })), ANN);
      assert.equal(app.warnings().length, 1);
    });
  }
});

Deno.test("tokens are UNAVAILABLE while nothing listens, and do not each ask the provider", async () => {
  const provider = await startSigningProvider();
  await provider[Symbol.asyncDispose]();
  await using app = await startWith(provider.env);
  assert.match((await until(() => app.warnings()[0])).cause, /openid-configuration: .*refused/i);
  for (let sent = 0; sent < 20; sent++) assert.equal(await app.whoIs(provider.sign({ sub: "ann" })), UNAVAILABLE);
  const times = app.warnings().slice(1).map(({ time }) => time);
  assert.ok(times.slice(1).every((time, index) => time - times[index] >= 990));
});

Deno.test("an answer that never ends holds up neither the start nor the stop, and is given up", async () => {
  await using provider = await startSigningProvider();
  provider.outage = () => new Response(new ReadableStream({ start: (stream) => stream.enqueue(Uint8Array.of(123)) }));
  const stopped = await startWith(provider.env);
  await until(() => provider.fetches === 1);
  await stopped[Symbol.asyncDispose]();

  await using app = await startWith(provider.env);
  assert.equal(await app.whoIs(provider.sign({ sub: "ann" })), UNAVAILABLE);
  assert.match(app.warnings()[0].cause, /No answer came in time/);
  assert.deepEqual(stopped.warnings(), []);
});

Deno.test("keys that move to another address are found there", async () => {
  await using provider = await startSigningProvider();
  await using app = await startWith(provider.env);
  assert.equal(await app.whoIs(provider.sign({ sub: "ann" })), ANN);
  provider.document.jwks_uri += "/moved";
  provider.keys = [await provider.newKey("next")];
  await until(async () => await app.whoIs(provider.keys[0].sign({ sub: "ann" })) === ANN);
});

Deno.test("a provider on https cannot have its keys fetched over http, not even from this machine", async () => {
  using cleanup = new DisposableStack();
  cleanup.adopt(fetch, (real) => globalThis.fetch = real);
  const issuer = "https://provider.example";
  const discoverWith = (jwks_uri) => {
    globalThis.fetch = () => Promise.resolve(Response.json({ issuer, jwks_uri }));
    return discover(issuer, new AbortController().signal);
  };
  assert.equal((await discoverWith("https://keys.example/")).jwksUrl, "https://keys.example/");
  for (const url of ["http://keys.example/", "http://127.0.0.1/"]) await assert.rejects(discoverWith(url), /no https/);
});
