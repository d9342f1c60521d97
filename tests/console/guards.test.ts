import assert from "node:assert/strict";
import { alpha } from "../support/probe.ts";
import { startWithConsole } from "./fixtures.ts";

const start = () => startWithConsole({ modules: [alpha()] });
const TOKEN = { input: { id: "ada", roles: ["admin"] } };

/** The statuses of the page, of one of its scripts and of making a token. */
async function statuses(app, options) {
  const responses = await Promise.all([
    app.send("/_tenon", options),
    app.send("/_tenon/main.js", options),
    app.send("/_tenon/api/token", { ...TOKEN, ...options }),
  ]);
  return responses.map(({ status }) => status).join(" ");
}

async function expectAll(expected, cases) {
  await using app = await start();
  for (const options of cases) assert.equal(await statuses(app, options), expected, JSON.stringify(options));
}

Deno.test("the console answers its own page on this machine, under each loopback name", () =>
  expectAll("200 200 200", [
    {},
    { peer: "::1", host: "[::1]:4000" },
    { peer: "::ffff:127.0.0.1", host: "LOCALHOST" },
    { host: "localhost:4000", headers: { "origin": "http://localhost:4000", "sec-fetch-site": "same-origin" } },
  ]));

Deno.test("the console refuses a peer that is elsewhere, or unknown", () =>
  expectAll(
    "403 403 403",
    ["192.0.2.7", "2001:db8::1", "::ffff:192.0.2.7", "0.0.0.0", null].map((peer) => ({ peer })),
  ));

Deno.test("the console refuses what came through a proxy", () =>
  expectAll(
    "403 403 403",
    ["forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "cf-connecting-ip"]
      .map((name) => ({ headers: { [name]: "127.0.0.1" } })),
  ));

Deno.test("the console refuses a foreign name that resolves to this machine", () =>
  expectAll(
    "403 403 403",
    ["site.example:4000", "localhost.site.example", "127.0.0.1.site.example", "site.example:4000@localhost", ""]
      .map((host) => ({ host, headers: { origin: `http://${host}` } })),
  ));

Deno.test("the console refuses another site, also one on another port of this machine", () =>
  expectAll("403 403 403", [
    ...["https://site.example", "http://127.0.0.1:3000", "null"].map((origin) => ({ headers: { origin } })),
    { headers: { "sec-fetch-site": "same-site" } },
    { headers: { "sec-fetch-site": "cross-site", "sec-fetch-dest": "iframe" } },
  ]));

Deno.test("a link from another site opens the page, and nothing else", () =>
  expectAll("200 403 403", [{ headers: { "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" } }]));

Deno.test("an origin that may call the API may still not use the console", async () => {
  const origin = "https://app.example";
  await using app = await startWithConsole({ modules: [alpha()] }, { env: { TENON_CORS_ORIGINS: origin } });
  assert.equal(await statuses(app, { headers: { origin } }), "403 403 403");
  assert.equal((await app.send("/health/live", { headers: { origin }, peer: "192.0.2.7" })).status, 200);
});

Deno.test("the console's API takes only a small JSON POST that it understands", async () => {
  await using app = await start();
  const status = async (path, options) => (await app.send(`/_tenon/api/${path}`, options)).status;
  assert.equal(await status("events/replay"), 405);
  assert.equal(await status("token", { ...TOKEN, headers: { "content-type": "text/plain" } }), 415);
  assert.equal(await status("token", { method: "POST", body: "{" }), 400);
  assert.equal(await status("token", { input: { id: "x".repeat(20_000), roles: [] } }), 413);
  assert.equal(await status("events/discard", { input: { consumers: "misspelt" } }), 400);
  assert.equal(await status("events/discard", { input: {}, headers: { "tenon-instance": "an earlier one" } }), 409);
  assert.equal(await status("constructor", { input: {} }), 404);
});

Deno.test("the console serves its page's files and no others, under a strict policy", async () => {
  await using app = await start();
  for (const name of ["missing.js", "..%2Fconsole.ts", "..%2Fpage%2Fmain.js", "page/main.js"]) {
    assert.equal((await app.send(`/_tenon/${name}`)).status, 404, name);
  }
  const policy = (await app.send("/_tenon/")).headers.get("content-security-policy");
  assert.match(policy, /default-src 'none'; script-src 'self';.*frame-ancestors 'none'/);
});
