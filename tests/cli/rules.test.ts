import { toJson } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { file_buf_validate_validate as original } from "@bufbuild/protovalidate/gen/buf/validate/validate_pb.js";
import { anyone, command, defineModule, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { buf } from "../../src/cli/protos/buf.ts";
import { compileProject } from "../../src/cli/protos/compile-protos.ts";
import { generate } from "../../src/cli/protos/generate.ts";
import { compiled, DESK } from "../mediator/features/contract-rules/contracts.ts";
import { serveApp } from "../support/clients.ts";
import { freshPlace } from "../support/places.ts";
import { spawnServer } from "../support/processes.ts";
import { emptyProject } from "./project.ts";
import { folderWith } from "./tenon.ts";

const CONTRACT = "proto/desk/v1/desk.proto";
const FILES = {
  [CONTRACT]: `syntax = "proto3";
package desk.v1;
import "buf/validate/validate.proto";
import "google/api/annotations.proto";
import "google/api/field_behavior.proto";
service DeskService {
  rpc Ask(AskRequest) returns (AskResponse) { option (google.api.http) = { get: "/v1/ask" }; }
}
message AskRequest {
  string text = 1 [(buf.validate.field).string.pattern = "^a", (google.api.field_behavior) = REQUIRED];
}
message AskResponse {}
`,
  "src/main.ts": `import { anyone, defineApp, defineModule, ok, query } from "@tenon/core";
import { DeskService } from "./gen/desk/v1/desk_pb.ts";
const handlers = [query(DeskService.method.ask, { access: anyone, handle: () => ok({}) })];
export const application = defineApp({ modules: [defineModule({ name: "desk", handlers })] });
`,
};

Deno.test("a new project can import the standard contracts, and tenon check looks at its rules", async () => {
  await using project = await emptyProject(FILES);
  const contracts = (paths) => paths.filter((path) => path.startsWith("proto/")).sort();
  assert.deepEqual(contracts(await generate(project.path)), [
    "proto/buf/validate/validate.proto",
    "proto/google/api/annotations.proto",
    "proto/google/api/field_behavior.proto",
    "proto/google/api/http.proto",
  ]);
  assert.ok((await buf(["lint"], project.path)).success);

  const { files } = await compileProject(project.path);
  const [copy, expected] = [files.find(({ name }) => name === original.name), original].map(({ proto }) =>
    JSON.stringify(
      toJson(FileDescriptorProtoSchema, proto).messageType,
      (key, value) => /^(jsonName|reserved)/.test(key) ? undefined : value,
    )
  );
  assert.equal(copy, expected);

  const findings = async () => JSON.parse((await project.tenon("check", "--json")).stdout).findings;
  const [notice, ...others] = await findings();
  assert.deepEqual([notice.check, notice.notice, notice.line, others], ["rules", true, 4, []]);

  project.replace("src/main.ts", "})] }", "})], validate: true }");
  project.replace(CONTRACT, "^a", "(");
  project.replace("proto/google/api/http.proto", "syntax", "// The team's own copy.\nsyntax");
  assert.deepEqual(contracts(await generate(project.path)), []);
  const [error] = await findings();
  assert.deepEqual([error.file, error.line, error.notice], [
    CONTRACT,
    project.lineOf(CONTRACT, "string text"),
    undefined,
  ]);
});

Deno.test("tenon gateway --validate enforces the rules that it reads from files or by reflection", async () => {
  const service = (await compiled(DESK))["desk.v2.DeskService"];
  const handlers = service.methods.map((method) => command(method, { access: anyone, handle: () => ok({}) }));
  await using behind = await serveApp({ modules: [defineModule({ name: "desk", handlers })], validate: false });
  const { "desk/v1/desk.proto": _old, ...files } = DESK;
  await using folder = await folderWith(files);
  await using place = await freshPlace("none");
  for (const source of [["--proto", folder.path], ["--reflect"]]) {
    const flags = [...source, "--upstream", behind.grpc.replace("http", "grpc"), "--access", "public", "--validate"];
    await using gateway = await spawnServer(place.env, ["--allow-run", "src/cli/main.ts", "gateway", ...flags]);
    const body = JSON.stringify({ guestEmail: "a@example.com", voucherCode: "soft" });
    const init = { method: "POST", headers: { "content-type": "application/json" }, body };
    const { message } = await (await fetch(`${gateway.http}/desk.v2.DeskService/Book`, init)).json();
    assert.equal(message, "Invalid request. voucherCode: must be in capitals", source[0]);
  }
});
