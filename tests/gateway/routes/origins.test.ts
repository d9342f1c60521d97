import { anyone, authenticator, ok, route } from "@tenon/core";
import assert from "node:assert/strict";
import { problemOf, serveRoutes, testPlaced, textOf } from "./rig.ts";

const LISTED = "https://app.example";
const from = (origin, more) => ({
  headers: { origin, "sec-fetch-site": "cross-site", cookie: "session=ann", ...more },
});

testPlaced("routes and other sites", async (placement, t) => {
  const who = {
    access: anyone,
    handle: (request, { caller }) =>
      new Response(`${caller?.id} ${request.headers.get("cookie")}`, { headers: { "x-own": "1" } }),
  };
  await using app = await serveRoutes([
    route("GET", "/image", who),
    route("PUT", "/image", who),
    route("GET", "/callback", { ...who, kind: "command" }),
    route("POST", "/search", { ...who, kind: "query" }),
    route("POST", "/saml", { ...who, anySite: true }),
  ], {
    placement,
    env: { TENON_CORS_ORIGINS: LISTED },
    application: {
      authenticators: [authenticator({ cookie: "session", authenticate: (id) => ok({ id, roles: [] }) })],
    },
  });

  await t.step("a listed origin may use the route's method, and read the response's headers", async () => {
    const preflight = await app.send("OPTIONS /image", from(LISTED, { "access-control-request-method": "PUT" }));
    assert.deepEqual([preflight.status, preflight.headers.get("access-control-allow-methods")], [
      204,
      "GET, HEAD, PUT",
    ]);
    const response = await app.send("PUT /image", from(LISTED));
    assert.equal(await textOf(response), "200 ann session=ann");
    assert.equal(response.headers.get("access-control-allow-origin"), LISTED);
    assert.match(response.headers.get("access-control-expose-headers"), /\bx-own\b/);
  });

  await t.step("any site may show what a query serves, with no cookie and no CORS", async () => {
    const asImage = { headers: { "sec-fetch-site": "cross-site", "sec-fetch-dest": "image", cookie: "session=ann" } };
    for (const init of [asImage, from("https://other.example")]) {
      const response = await app.send("GET /image", init);
      assert.deepEqual([await textOf(response), response.headers.get("access-control-allow-origin")], [
        "200 undefined null",
        null,
      ]);
    }
  });

  await t.step("another site can neither write nor post", async () => {
    for (const line of ["PUT /image", "GET /callback", "POST /search", "OPTIONS /image", "OPTIONS /saml"]) {
      const init = from("https://other.example", { "access-control-request-method": "POST" });
      assert.equal(await problemOf(app.send(line, init)), "403 ORIGIN_NOT_ALLOWED", line);
    }
  });

  await t.step("but it can link to a callback, and post to anySite, where its cookie names nobody", async () => {
    const link = { headers: { "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" } };
    assert.equal(await textOf(app.send("GET /callback", link)), "200 undefined null");
    const response = await app.send("POST /saml", from("https://provider.example"));
    assert.deepEqual([await textOf(response), response.headers.get("access-control-allow-origin")], [
      "200 undefined session=ann",
      null,
    ]);
  });
});
