import { adapt, anyone, defineApp, defineModule, fail, internal, ok, query, route, upstream } from "@tenon/core";
import assert from "node:assert/strict";
import { startApp } from "../../support/apps.ts";
import { contract } from "../../support/contracts.ts";
import { freshPlace } from "../../support/places.ts";
import { alpha } from "../../support/probe.ts";
import { spawnServer } from "../../support/processes.ts";
import { refusalOf, send } from "../../support/rest.ts";
import { answerOf, depot, DepotService, OddService, PROTOS } from "./depot.ts";

Deno.test("a binding that cannot work stops the start, with its fix", async () => {
  const taken = route("GET", "/a/{id}", { access: anyone, handle: () => new Response() });
  const cases = [
    [{ read: { http: true } }, /Read has http, but no google.api.http annotation/],
    [{ read: { http: "/a" } }, /has http: "\/a". Write true/],
    [{ read: { http: { gett: "/a" } } }, /unknown option "gett"/],
    [{ read: { http: { get: "/a", post: "/a" } } }, /several methods/],
    [{ read: { http: { get: "/a/:text" } } }, /Write "\/a\/{text}"/],
    [{ read: { http: { get: "/a/{id}" } } }, /"id", which is no field of probe.v1.Request. Its fields are: text/],
    [{ read: { http: { get: "/a/{items}" } } }, /a path cannot hold/],
    [{ read: { http: { get: "/a", body: "*" } } }, /GET cannot carry/],
    [{ read: { http: { post: "/a", body: "b" } } }, /the body "b"/],
    [{ read: { http: { get: "/a", responseBody: "b" } } }, /the response body "b"/],
    [{ read: { http: { get: "/a", status: 404 } } }, /from 200 to 299/],
    [{ read: { http: { get: "/graphql" } } }, /collides with GraphQL/],
    [{ read: { access: internal, graphql: false, http: { get: "/a" } } }, /is internal/],
    [{ write: { http: { get: "/a" } } }, /GET \/a of probe.v1.AlphaService\/Write is a command/],
    [{ upload: { http: { post: "/a" } } }, /stream of requests/],
    [{ read: { http: { get: "/a/{text}" } }, handlers: [taken] }, /Read collides with the route GET \/a\/{id}/],
    [{ write: { http: { put: "/{text}" } }, writeMore: { http: { put: "/{pin}" } } }, /WriteMore collides with PUT/],
  ];
  for (const [options, problem] of cases) await assert.rejects(startApp({ modules: [alpha(options)] }), problem);
});

Deno.test("an operation chooses its status, is closed by default, and serves listed origins", async () => {
  const modules = [
    depot({ store: { http: { status: 201 } }, find: { http: undefined } }),
    alpha({ write: { http: [{ delete: "/notes/{text}", status: 204 }, { post: "/notes", responseBody: "text" }] } }),
  ];
  const origin = "https://app.example";
  await using app = await startApp({ modules }, { env: { TENON_CORS_ORIGINS: origin } });
  const { http } = await app.listen();
  const outcome = async (...args) => {
    const response = await send(http, ...args);
    return `${response.status} ${await response.text()}`;
  };
  assert.match(await outcome("POST /v1/crates/a"), /^201 {"name":"a"/);
  assert.equal(await outcome("DELETE /notes/a"), "204 ");
  assert.equal(await outcome("POST /notes", { text: "b" }, { origin }), '200 "b"');
  assert.equal(await refusalOf(send(http, "GET /v1/crates")), "404 NO_SUCH_ROUTE");
  assert.equal(
    await refusalOf(send(http, "POST /notes", {}, { origin: "https://other.example" })),
    "403 ORIGIN_NOT_ALLOWED",
  );
  const { headers } = await send(http, "OPTIONS /notes/a", undefined, {
    origin,
    "access-control-request-method": "DELETE",
  });
  assert.deepEqual(["origin", "methods"].map((name) => headers.get(`access-control-allow-${name}`)), [
    origin,
    "DELETE",
  ]);
});

Deno.test("an old version has its own path, or is chosen by a header where the path names none", async () => {
  const [v1, v2] = ["v1", "v2"].map((version) =>
    contract({ Request: "string a = 1", Response: "string a = 1" }, version)
  );
  const handle = () => ok({ a: "new" });
  const look = query(v2.look, { access: anyone, http: [{ get: "/api/v2/look" }, { get: "/look" }], handle });
  const place = query(v2.place, { access: anyone, http: { get: "/v2/place" }, handle });
  const response = () => ({ a: "old" });
  const till = defineModule({
    name: "till",
    handlers: [
      look,
      place,
      adapt(v1.look, { to: look, response }),
      adapt(v1.place, { to: place, response, http: { get: "/v2/legacy" } }),
    ],
    deprecations: [{ version: 1, since: new Date(5000) }],
  });
  await using app = await startApp({ modules: [till] });
  const { http } = await app.listen();
  const get = (path, version) => send(http, `GET ${path}`, undefined, version && { "x-api-version": version });
  const seen = async (...args) => {
    const response = await get(...args);
    return `${(await response.json()).a} ${response.headers.get("deprecation")}`;
  };
  for (const args of [["/api/v1/look"], ["/look"], ["/look", "1"], ["/v2/legacy"]]) {
    assert.equal(await seen(...args), "old @5", args.join());
  }
  for (const args of [["/api/v2/look"], ["/look", "v2"], ["/look?api-version=2.0"]]) {
    assert.equal(await seen(...args), "new null", args.join());
  }
  assert.equal(await refusalOf(get("/look", "3")), "400 API_VERSION_UNSUPPORTED");
  assert.equal(await refusalOf(get("/v1/place")), "404 NO_SUCH_ROUTE");
});

Deno.test("an application replaces the shape of every failure", async () => {
  const busy = () => fail("UNAVAILABLE", "BUSY", "Later", { retryAfterMs: 1500 });
  const module = alpha({
    read: { http: { get: "/read" }, handle: busy },
    watch: { http: { get: "/watch" }, handle: () => ReadableStream.from([ok({}), busy()]) },
    handlers: [route("GET", "/route", { access: anyone, handle: busy })],
  });
  const failure = ({ reason, status }) => {
    if (status === 403) throw new Error("a mistake");
    return status === 400 ? Response.json({ error: reason }, { status: 422 }) : { error: reason };
  };
  await using app = await startApp({ modules: [module], http: { failure } });
  const { http } = await app.listen();
  const cases = [
    ["GET /read", 503, "BUSY", "retry-after", "2"],
    ["GET /route", 503, "BUSY", "content-type", "application/json"],
    ["GET /read?number=x", 422, "VALIDATION_FAILED", "cache-control", "no-store"],
    ["GET /nothing", 404, "NO_SUCH_ROUTE", "content-type", "application/json"],
    ["PUT /read", 405, "METHOD_NOT_ALLOWED", "allow", "GET, HEAD"],
  ];
  for (const [line, status, error, header, value] of cases) {
    const response = await send(http, line);
    assert.deepEqual([response.status, await response.json(), response.headers.get(header)], [
      status,
      { error },
      value,
    ]);
  }
  assert.match(await (await send(http, "GET /watch")).text(), /event: error\ndata: {"error":"BUSY"}/);
  assert.equal(
    await refusalOf(send(http, "GET /read", undefined, { origin: "https://a.example" })),
    "403 ORIGIN_NOT_ALLOWED",
  );
  assert.equal(app.logs.at(-1).error.message, "a mistake");
});

Deno.test("existing services have their annotations served, or named in a warning", async () => {
  await using service = await startApp({ modules: [depot()] });
  const url = (await service.listen()).http;
  const module = upstream([DepotService, OddService], {
    name: "depot",
    url,
    defaults: { access: anyone, http: true },
    methods: { store: { http: false } },
  });
  await using app = await startApp({ modules: [module] });
  const { http } = await app.listen();
  const warnings = app.logs.filter(({ level }) => level === "warn").map(({ message }) => message).join("\n");
  for (const part of ["Fill takes a stream", "Reset collides with GraphQL", "ListPapers loses the paths"]) {
    assert.ok(warnings.includes(part), warnings);
  }
  assert.doesNotMatch(warnings, /Plain/);
  assert.equal(await refusalOf(send(http, "POST /v1/crates/a")), "404 NO_SUCH_ROUTE");

  // The service has no Reset, so a 501 shows that the call has been passed on.
  const link = { "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" };
  assert.match(await refusalOf(send(http, "GET /v1/reset")), /^501/);
  assert.equal(await refusalOf(send(http, "GET /v1/reset", undefined, link)), "403 ORIGIN_NOT_ALLOWED");
  assert.equal((await send(http, "HEAD /v1/reset")).status, 405);
  assert.deepEqual(await answerOf(send(http, "GET /v1/crates?weight=1", undefined, link)), { weight: 1 });

  await using place = await freshPlace("none");
  const flags = ["--rest", "--upstream", url, "--access", "public", "--proto", PROTOS];
  await using gateway = await spawnServer(place.env, ["--allow-run", "src/cli/main.ts", "gateway", ...flags]);
  assert.deepEqual(await answerOf(send(gateway.http, "POST /v1/crates/a", { weight: 1 })), { name: "a", weight: 1 });
});

Deno.test("an application's http is no switch for REST", () => {
  assert.throws(() => defineApp({ modules: [], http: true }), /give each operation its own http/);
});
