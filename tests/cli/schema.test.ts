import { buildSchema, validateSchema } from "graphql";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { ROOT } from "../support/places.ts";
import { folderWith, tenon } from "./tenon.ts";

const CONTRACT = `syntax = "proto3";
package shed.v1;
import "google/api/annotations.proto";
// Tools, and who has them.
service Shed {
  // Two lines
  // of comment, with """ quotes.
  rpc FindTool(Tool) returns (Tool) { option (google.api.http).get = "/tools"; }
  rpc LendTool(Tool) returns (Tool) { option (google.api.http).post = "/loans"; }
  rpc Count(Tool) returns (Tool);
  rpc Listen(Tool) returns (Tool);
  rpc Restock(stream Tool) returns (Tool);
}
service Attic { rpc Count(Tool) returns (Tool); }
message Tool { string _1st = 1; }
`;

const ANNOTATIONS = `syntax = "proto3";
package google.api;
import "google/protobuf/descriptor.proto";
message HttpRule { oneof pattern { string get = 2; string post = 4; } }
extend google.protobuf.MethodOptions { HttpRule http = 72295728; }
`;

async function schemaOf(contract) {
  await using folder = await folderWith({
    "my protos/shed.proto": contract,
    "my protos/google/api/annotations.proto": ANNOTATIONS,
  });
  return await tenon(["schema", "--proto", `${folder.path}/my protos`]);
}

Deno.test("tenon schema --proto prints every service, with notices on standard error only", async () => {
  const { code, stdout, stderr } = await schemaOf(CONTRACT);
  const schema = buildSchema(stdout);
  assert.deepEqual([code, validateSchema(schema)], [0, []]);
  assert.deepEqual(Object.keys(schema.getQueryType().getFields()), ["findTool"]);
  assert.deepEqual(Object.keys(schema.getMutationType().getFields()), [
    "lendTool",
    "shedCount",
    "listen",
    "atticCount",
  ]);
  assert.equal(schema.getQueryType().getFields().findTool.description, 'Two lines\nof comment, with """ quotes.');
  assert.deepEqual(Object.keys(schema.getType("Tool").getFields()), ["x_1st"]);
  assert.match(stderr, /^Notice: shed\.v1\.Shed\/Restock takes a stream/);

  const windows = `\uFEFF${CONTRACT.replaceAll("\n", "\r\n")}`;
  for (const saved of [windows, Buffer.from(windows, "utf16le")]) assert.equal((await schemaOf(saved)).stdout, stdout);
});

Deno.test("a contract that does not compile gets its file, line and cause", async () => {
  const { code, stdout, stderr } = await schemaOf(CONTRACT.replace("string _1st", "Strng name"));
  assert.deepEqual([code, stdout], [1, ""]);
  assert.match(stderr, /^\S*my protos.shed\.proto:15:16: .*Strng.*\n$/);
});

for (const version of [1, 2]) {
  Deno.test(`the shop's committed schema of version ${version} is current`, async () => {
    const { stdout } = await tenon(["schema", "--api-version", `v${version}`]);
    assert.equal(stdout, await Deno.readTextFile(`${ROOT}graphql/v${version}.graphql`), 'Run "deno task gen".');
  });
}
