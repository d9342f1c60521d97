import assert from "node:assert/strict";
import { startApp } from "../../support/apps.ts";
import { pathOf } from "../../support/clients.ts";
import { Alpha, alpha } from "../../support/probe.ts";

const FRIEND = "https://app.example";
const STRANGER = "https://app.example.other.example";
const WRITES = { "/graphql": { query: "mutation { write(input: {}) { text } }" }, [pathOf(Alpha.write)]: {} };

function send(app, path, headers, method = "POST") {
  const body = method === "POST" ? JSON.stringify(WRITES[path]) : undefined;
  headers = { "content-type": "application/json", ...headers };
  return app.fetch(new Request(`https://api.example${path}`, { method, headers, body }));
}

Deno.test("a page on another site is served only if its origin is listed", async (t) => {
  await using app = await startApp({ modules: [alpha()] }, { env: { TENON_CORS_ORIGINS: "https://APP.example:443/" } });

  for (const path of Object.keys(WRITES)) {
    await t.step(`${path} answers a listed origin's preflight and call, and shows it the headers`, async () => {
      const asking = { origin: FRIEND, "access-control-request-headers": "authorization,x-tenant" };
      const preflight = await send(app, path, asking, "OPTIONS");
      assert.equal(preflight.status, 204);
      assert.equal(preflight.headers.get("access-control-allow-origin"), FRIEND);
      assert.equal(preflight.headers.get("access-control-allow-headers"), "authorization,x-tenant");
      assert.equal(preflight.headers.get("vary"), "Access-Control-Request-Headers, Origin");
      for (const [status, extra] of [[200, {}], [401, { authorization: "Bearer x" }]]) {
        const response = await send(app, path, { origin: FRIEND, "sec-fetch-site": "cross-site", ...extra });
        assert.equal(response.status, status);
        assert.equal(response.headers.get("access-control-allow-origin"), FRIEND);
        assert.match(response.headers.get("access-control-expose-headers"), /Grpc-Status.*X-Request-Id.*Sunset/);
        assert.match(response.headers.get("vary"), /Origin/);
        assert.equal(response.headers.get("access-control-allow-credentials"), "true");
      }
    });

    await t.step(`${path} refuses any other origin before a handler runs`, async () => {
      app.logs.length = 0;
      const foreign = [
        { origin: STRANGER },
        { origin: "null" },
        { origin: "http://app.example" },
        { origin: "https://api.example:8443" },
        { origin: "http://api.example", "sec-fetch-site": "cross-site" },
        { "sec-fetch-site": "same-site" },
        { "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" },
      ];
      for (const headers of foreign) {
        for (const method of ["POST", "OPTIONS"]) {
          const response = await send(app, path, headers, method);
          assert.equal(response.status, 403, JSON.stringify(headers));
          assert.equal(response.headers.get("access-control-allow-origin"), null);
          assert.match(await response.text(), /TENON_CORS_ORIGINS/);
        }
      }
      assert.deepEqual(app.logs, []);
    });

    await t.step(`${path} serves its own pages, and clients that are not browsers`, async () => {
      const proxied = { origin: "https://public.example", "sec-fetch-site": "same-origin" };
      for (const headers of [{}, { origin: "https://api.example" }, proxied]) {
        assert.equal((await send(app, path, headers)).status, 200);
      }
    });
  }

  await t.step("a link from another site can be followed, but a WebSocket cannot be opened", async () => {
    const link = { "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" };
    assert.equal((await send(app, "/graphql?query={__typename}", link, "GET")).status, 200);
    const socket = { origin: STRANGER, upgrade: "websocket", "sec-websocket-protocol": "graphql-transport-ws" };
    assert.equal((await send(app, "/graphql", socket, "GET")).status, 403);
  });
});

Deno.test("no origin is allowed by default, and * allows all", async () => {
  for (const [origins, status] of [["", 403], ["*", 200]]) {
    await using app = await startApp({ modules: [alpha()] }, { env: { TENON_CORS_ORIGINS: origins } });
    assert.equal((await send(app, "/graphql", { origin: STRANGER })).status, status);
  }
});
