import grpc from "@grpc/grpc-js";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { startApp } from "../../support/apps.ts";
import { folderWith } from "../tenon.ts";
import { load, startGrpcJs } from "./fleet.ts";

const PROTO = `syntax = "proto3"; package crew.v1; import "google/protobuf/any.proto";
service Crew { rpc GetDriver(Key) returns (Driver); rpc GetTeam(Driver) returns (Team); }
message Key { string id = 1; }
message Driver { string id = 1; string secret_pay = 2; string secret_boss = 3; }
message Team { repeated Driver all = 1; map<string, Driver> by_van = 2; google.protobuf.Any extra = 3; }`;
const FILE = `upstreams:
  crew:
    url: \${CREW}
    proto: crew
    defaults: { access: public, mcp: true }
    methods:
      GetDriver: { http: { get: "/drivers/{id}" } }
      GetTeam: { http: { get: /team } }
    graphql:
      types:
        Driver: { hide: [secret_pay, secret_boss] }
        Fine: { hide: [secret_sum] }
      joins: [{ on: Driver, name: boss, via: GetDriver, key: secret_boss }]
`;

const field = (number, value) => Buffer.concat([Buffer.of(number << 3 | 2, value.length), Buffer.from(value)]);
const PACKED = Buffer.concat([field(1, "d"), field(2, "secret")]);
const typeUrl = (name) => `type.googleapis.com/crew.v1.${name}`;

function failure(name, bytes) {
  const metadata = new grpc.Metadata();
  const detail = Buffer.concat([field(1, typeUrl(name)), field(2, bytes)]);
  metadata.set("grpc-status-details-bin", Buffer.concat([Buffer.of(8, 9), field(3, detail)]));
  return { code: 9, metadata };
}

Deno.test("a hidden field", async (t) => {
  await using folder = await folderWith({
    "crew/crew.proto": PROTO,
    "crew/fine.proto": 'syntax = "proto3"; package crew.v1; message Fine { string id = 1; string secret_sum = 2; }',
  });
  const driver = { id: "d", secretPay: "secret", secretBoss: "boss" };
  const failures = {
    left: () => failure("Driver", PACKED),
    fined: () => failure("Fine", PACKED),
    garbled: () => failure("Driver", Buffer.concat([PACKED, Buffer.of(10, 99)])),
  };
  using crew = await startGrpcJs(`${folder.path}/crew/crew.proto`, "crew.v1.Crew", {
    getDriver: ({ id }) => failures[id]?.() ?? { ...driver, id },
    getTeam: () => ({ all: [driver], byVan: { v: driver }, extra: { type_url: typeUrl("Driver"), value: PACKED } }),
  });
  await using app = await startApp(await load(folder, FILE, { CREW: crew.url }));
  const send = async (path, body) => {
    const init = body &&
      { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
    return await (await app.fetch(new Request(`http://localhost${path}`, init))).json();
  };
  const mcp = async (method, params) => (await send("/mcp", { jsonrpc: "2.0", id: 1, method, params })).result;

  await t.step("is not in the details that an RPC client gets", async () => {
    for (const [id, expected] of [["left", field(1, "d")], ["fined", field(1, "d")], ["garbled", Buffer.of()]]) {
      const { details } = await send("/crew.v1.Crew/GetDriver", { id });
      const { value } = details.find(({ type }) => type.startsWith("crew."));
      assert.deepEqual(Buffer.from(value, "base64"), expected, id);
    }
  });

  await t.step("is absent from answers of REST and MCP at any depth, even as a join's key", async () => {
    const team = { all: [{ id: "d" }], byVan: { v: { id: "d" } }, extra: { "@type": typeUrl("Driver"), id: "d" } };
    assert.deepEqual(await send("/team"), team);
    assert.deepEqual((await mcp("tools/call", { name: "get_team" })).structuredContent, team);
    const { data } = await app.graphql('{ getDriver(id: "d") { boss { id } } }');
    assert.deepEqual(data, { getDriver: { boss: { id: "boss" } } });
  });

  await t.step("is in neither the OpenAPI document nor the tools' schemas", async () => {
    for (const described of [await send("/openapi.json"), await mcp("tools/list")]) {
      assert.match(JSON.stringify(described), /byVan/);
      assert.doesNotMatch(JSON.stringify(described), /secret/);
    }
  });
});
