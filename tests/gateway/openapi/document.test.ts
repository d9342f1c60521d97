import { allOf, anyOf, anyone, authenticator, fail, internal, permission, policy, role, route } from "@tenon/core";
import assert from "node:assert/strict";
import createClient from "openapi-fetch";
import { documentOf } from "../../../src/host/composition/openapi.ts";
import { folderWith, tenon } from "../../cli/tenon.ts";
import { startApp } from "../../support/apps.ts";
import { answerChecker, assertValid, operationsIn, served } from "./documents.ts";
import { handlers, till } from "./till.ts";

const send = (app, init, path = "/openapi.json") => app.fetch(new Request(`http://localhost${path}`, init));
const clientOf = (app) => createClient({ baseUrl: "http://localhost", fetch: (request) => app.fetch(request) });
const namesOf = ({ parameters }) => parameters.map(({ name }) => name);

const SHED = `syntax = "proto3";
package shed.v1;
import "google/api/annotations.proto";
import "google/api/httpbody.proto";
import "google/protobuf/field_mask.proto";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
// Tools, by rack.
service Shed {
  // Finds one. (-- For authors only. --)
  rpc GetTool(Search) returns (Tool) {
    option (google.api.http) = { get: "/v1/{name=racks/*/tools/*}" additional_bindings { get: "/v1/{name=tools/*}" } };
  }
  rpc UpdateTool(Update) returns (Tool) {
    option (google.api.http) = { patch: "/v1/{tool.name=racks/*/tools/*}" body: "tool" };
  }
  rpc DropTool(Tool) returns (Problem) {
    option deprecated = true;
    option (google.api.http) = { delete: "/v1/tools/{name}" response_body: "notes" };
  }
  rpc WatchTools(Search) returns (stream Tool) { option (google.api.http).get = "/v1/*/tools:watch"; }
  rpc Scan(google.api.HttpBody) returns (google.api.HttpBody) { option (google.api.http) = { put: "/v1/scan" body: "*" }; }
  rpc Any(Tool) returns (Tool) { option (google.api.http) = { custom { kind: "*" path: "/v1/scan" } }; }
  rpc Purge(Tool) returns (Tool) { option (google.api.http) = { custom { kind: "PURGE" path: "/v1/cache" } }; }
  rpc Restock(stream Tool) returns (Tool) { option (google.api.http).post = "/v1/stock"; }
}
message Tool { string name = 1; oneof power { int32 volts = 2; bool manual = 3; } Tool spare = 4; }
message Problem { repeated string notes = 1; }
message Update { Tool tool = 1; google.protobuf.FieldMask update_mask = 2; }
message Search {
  string name = 1;
  repeated int64 sizes = 2;
  map<string, string> labels = 3;
  google.protobuf.Timestamp since = 4 [deprecated = true];
  google.protobuf.Struct extra = 5;
  Tool like = 6;
}
`;

Deno.test("tenon schema --openapi --proto describes every kind of annotation", async () => {
  await using folder = await folderWith({ "shed.proto": SHED });
  const { stdout, stderr } = await tenon(["schema", "--openapi", "--proto", folder.path]);
  assert.match(stderr, /^Notice: Left out of REST: POST \/v1\/stock .*\n$/);
  const document = JSON.parse(stdout);
  await assertValid(document);
  const byId = Object.fromEntries(operationsIn(document).map((each) => [each.operationId.slice(5), each]));
  assert.deepEqual(Object.fromEntries(Object.entries(byId).map(([id, it]) => [id, `${it.method} ${it.path}`])), {
    GetTool: "get /v1/racks/{racksId}/tools/{toolsId}",
    GetTool_2: "get /v1/tools/{toolsId}",
    UpdateTool: "patch /v1/racks/{racksId}/tools/{toolsId}",
    DropTool: "delete /v1/tools/{toolsId}",
    WatchTools: "get /v1/{segment}/tools:watch",
    Scan: "put /v1/scan",
    ...Object.fromEntries(["get", "post", "patch", "delete"].map((method) => [`Any_${method}`, `${method} /v1/scan`])),
  });
  const { GetTool, UpdateTool, DropTool, WatchTools, Scan } = byId;
  assert.deepEqual(document.tags, [{ name: "Shed", description: "Tools, by rack." }]);
  assert.deepEqual([GetTool.summary, GetTool.description], ["Get tool", "Finds one.\n\nWho may call: anyone."]);
  const [, , sizes, labels, since, extra, ...like] = GetTool.parameters;
  assert.deepEqual(
    [sizes.schema.type, labels.style, since.schema.format, since.deprecated, extra.schema.type],
    ["array", "deepObject", "date-time", true, "string"],
  );
  assert.deepEqual(like.map(({ name }) => name), ["like.name", "like.volts", "like.manual"]);
  assert.ok(namesOf(UpdateTool).includes("updateMask"));
  const { properties } = UpdateTool.requestBody.content["application/json"].schema;
  assert.deepEqual(Object.keys(properties), ["volts", "manual", "spare"]);
  assert.deepEqual([DropTool.deprecated, DropTool.responses[200].content["application/json"].schema.type], [
    true,
    "array",
  ]);
  const types = [WatchTools.responses[200], Scan.requestBody, Scan.responses[200]].flatMap((it) =>
    Object.keys(it.content)
  );
  assert.deepEqual(types, ["text/event-stream", "*/*", "*/*"]);
});

Deno.test("a generated client fills the paths of patterns as the server reads them", async () => {
  const paths = ["/a/{id=racks/*/tools/*}:find", "/b/{id=**}", "/b/{id}", "/c d/{id=*/*}"];
  await using app = await startApp(till({ look: { http: paths.map((get) => ({ get })) }, place: { http: false } }));
  const document = await served(app);
  await assertValid(document);
  const found = [];
  for (const { path, parameters } of operationsIn(document)) {
    const values = parameters.filter((each) => each.in === "path").map(({ name }, at) => [name, `é ?${at}`]);
    found.push((await clientOf(app).GET(path, { params: { path: Object.fromEntries(values) } })).data.id);
  }
  assert.deepEqual(found, ["racks/é ?0/tools/é ?1", "é ?0/é ?1", "é ?0", "é ?0/é ?1"]);
});

Deno.test("versions that share a path each have a document, which asks for the header that picks it", async () => {
  await using app = await startApp(till({ version: "v1", more: handlers({ version: "v2" }) }));
  for (const [query, answer, required] of [["", "v1"], ["?api-version=1", "v1"], ["?api-version=v2", "v2", true]]) {
    const header = (await served(app, query)).paths["/bills/{id}"].get.parameters.at(-1);
    assert.equal(header.required, required);
    const params = { path: { id: "7" }, header: { [header.name]: header.schema.enum[0] } };
    assert.equal((await clientOf(app).GET("/bills/{id}", { params })).data.id, answer);
  }
  assert.equal((await (await send(app, {}, "/openapi.json?api-version=3")).json()).reason, "API_VERSION_UNSUPPORTED");
});

Deno.test("security, headers and failures follow the declarations and the settings", async () => {
  const authenticators = [{ scheme: "Basic" }, { scheme: "Token" }, { scheme: "Bearer" }, { cookie: "a$b" }]
    .map((source) => authenticator({ ...source, authenticate() {} }));
  const access = anyOf(internal, role("admin"), allOf(permission("pay"), policy("adult", () => true)));
  const application = till({
    place: { access, idempotency: { required: true }, rateLimit: { limit: 1, per: "1s" } },
    look: { access: anyOf(role("admin"), anyone) },
    app: { authenticators },
  });
  const document = documentOf(application, { OIDC_ISSUER: "https://id.example.com/", TENON_TENANTS: ["acme"] });
  await assertValid(JSON.parse(JSON.stringify(document)));
  const schemes = document.components.securitySchemes;
  assert.deepEqual(Object.values(schemes).map((it) => it.scheme ?? it.name ?? it.openIdConnectUrl), [
    "bearer",
    "https://id.example.com/.well-known/openid-configuration",
    "basic",
    "Authorization",
    "a$b",
  ]);
  const [place, look] = operationsIn(document);
  assert.equal(
    place.description,
    "Who may call: a caller with the role `admin` or " +
      "(a caller with the permission `pay` who is also a caller who meets the policy `adult`).",
  );
  assert.deepEqual([place.security.flatMap(Object.keys), look.security], [Object.keys(schemes), []]);
  assert.deepEqual(place.parameters.map(({ name, required }) => [name, required]), [["Idempotency-Key", true]]);
  assert.deepEqual(namesOf(look), ["id", "count", "X-Tenant"]);
  assert.deepEqual(Object.keys(place.responses), ["200", "400", "401", "403", "429", "default"]);
  assert.deepEqual(Object.keys(look.responses), ["200", "400", "404", "default"]);
});

Deno.test("an application's own failures fit its document", async () => {
  const failure = { type: "object", properties: { error: { type: "string" } }, required: ["error"] };
  for (const openapi of [{ failure }, {}]) {
    await using app = await startApp(till({
      look: { handle: () => fail("ABORTED", "BUSY", "Later") },
      app: { openapi, http: { failure: ({ reason }) => ({ error: reason }) } },
    }));
    const document = await served(app);
    assert.deepEqual(document.components.schemas.Problem, openapi.failure ?? {});
    assert.equal(await answerChecker(document)("get", "/bills/{id}", await send(app, {}, "/bills/7")), "default");
  }
});

Deno.test("/openapi.json has an ETag, and is only read", async () => {
  await using app = await startApp(till());
  const etag = (await send(app, { method: "HEAD" })).headers.get("etag");
  for (const [tag, status] of [[etag, 304], [`"old", W/${etag}`, 304], ['"old"', 200]]) {
    assert.equal((await send(app, { headers: { "if-none-match": tag } })).status, status);
  }
  const { status, headers } = await send(app, { method: "POST" });
  assert.deepEqual([status, headers.get("allow")], [405, "GET, HEAD"]);
  await using other = await startApp(till({ app: { openapi: { version: "7" } } }));
  assert.notEqual((await send(other)).headers.get("etag"), etag);
});

Deno.test("the path is free without REST, and closed in production on request", async () => {
  const more = [route("GET", "/openapi.json", { access: anyone, handle: () => new Response("mine") })];
  await using plain = await startApp(till({ place: { http: false }, look: { http: false }, more }));
  assert.equal(await (await send(plain)).text(), "mine");
  await assert.rejects(startApp(till({ more })), /the OpenAPI document/);
  const env = { TENON_ENV: "production", JWT_SECRET: crypto.randomUUID() };
  await using closed = await startApp(till({ app: { openapi: { public: false } } }), { env, migrate: false });
  assert.equal((await send(closed)).status, 404);
  for (
    const openapi of [false, { titel: "A" }, { version: 1 }, { servers: "/" }, { public: "no" }, { failure: null }]
  ) {
    assert.throws(() => till({ app: { openapi } }), /The application's openapi/);
  }
});
