import { create, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import assert from "node:assert/strict";
import { buf } from "../../../src/cli/protos/buf.ts";
import { compileProtos } from "../../../src/cli/protos/compile-protos.ts";
import { kindOf } from "../../../src/host/upstreams/upstream-methods.ts";
import { folderWith } from "../tenon.ts";

const proto = (scope, body, ...imports) =>
  `syntax = "proto3";\npackage ${scope};\n${imports.map((name) => `import "${name}";\n`).join("")}${body}\n`;
const service = (scope, type, ...imports) =>
  proto(scope, `service S { rpc Do(${type}) returns (${type}); }`, ...imports);
const alone = (scope) => proto(scope, "message M {} service S { rpc Do(M) returns (M); }");
const MONEY = proto("money", "message Money { int64 units = 1; }");
const SHOP = service("shop", "money.Money", "money/money.proto");

/** The services that some paths in a folder of `files` serve, or the refusal. */
async function served(files, ...paths) {
  await using folder = await folderWith({ ".git/HEAD": "", ...files });
  return await compileProtos((paths.length > 0 ? paths : ["."]).map((path) => `${folder.path}/${path}`)).then(
    ({ services }) => services.map(({ typeName }) => typeName).sort().join(),
    (error) => (assert.equal(error.name, "CliError", error.stack), error.message.replaceAll(`${folder.path}/`, "")),
  );
}

const LAYOUTS = {
  "vendored imports, whose services and broken files do not count": [{
    "proto/shop.proto": service("shop", "google.longrunning.M", "google/longrunning/operations.proto"),
    "third_party/googleapis/google/longrunning/operations.proto": alone("google.longrunning"),
    "vendor/other/api.proto": alone("other"),
    "vendor/broken.proto": "message {",
  }, "shop.S"],
  "Google's services beside a team's own": [{
    "shop.proto": alone("shop"),
    "google/longrunning/operations.proto": alone("google.longrunning"),
  }, "shop.S"],
  "a vendored service that is named": [
    { "shop.proto": alone("shop"), "vendor/other.proto": alone("other") },
    "other.S,shop.S",
    ".",
    "vendor/other.proto",
  ],
  "a package that is called vendor": [
    { "a.proto": alone("a"), "acme/vendor/v.proto": alone("acme.vendor") },
    "a.S,acme.vendor.S",
  ],
  "old copies of Protobuf's own files": [{
    "shop.proto": service("shop", "google.protobuf.Empty", "google/protobuf/empty.proto"),
    "google/protobuf/empty.proto": "not even a contract",
    "include/google/protobuf/descriptor.proto": proto("google.protobuf", "message FileOptions {}"),
  }, "shop.S"],
  "one file under two roots": [
    {
      "a/shop.proto": SHOP,
      "a/money/money.proto": MONEY,
      "b/till.proto": service("till", "money.Money", "money/money.proto"),
      "b/money/money.proto": `// An older copy.\n${MONEY}`,
    },
    "shop.S,till.S",
    "a",
    "b",
    "a/money",
  ],
  "two files of one name": [{ "a/api.proto": alone("a"), "b/api.proto": alone("b") }, "a.S,b.S", "a", "b"],
  "one file that is imported by two names, one through its repository": [{
    "api/money.proto": MONEY,
    "api/shop.proto": service("shop", "money.Money", "money.proto"),
    "till.proto": service("till", "money.Money", "example.com/acme/repo/api/money.proto"),
    "internal/log.proto": proto("log", "", "raft/raft.proto"),
  }, "shop.S,till.S"],
  "buf.yaml v1, with a BOM and CRLF, whose excluded files can be imported": [{
    "buf.yaml": "\uFEFFversion: v1\r\nbuild:\r\n  excludes: [money, drafts]\r\n",
    "shop.proto": `\uFEFF${SHOP.replaceAll("\n", "\r\n")}`,
    "money/money.proto": MONEY,
    "drafts/next.proto": alone("next"),
  }, "shop.S"],
  "buf.yaml v2": [
    {
      "buf.yaml": "version: v2\nmodules:\n  - { path: api, excludes: [api/old] }\n  - path: shared\n",
      "api/shop.proto": SHOP,
      "api/old/old.proto": alone("old"),
      "shared/money/money.proto": MONEY,
      "testdata/test.proto": alone("test"),
    },
    "shop.S",
    "buf.yaml",
  ],
  "buf.work.yaml": [{
    "buf.work.yaml": "version: v1\ndirectories: [api, shared]\n",
    "api/buf.yaml": "version: v1\nbuild: { excludes: [old] }\n",
    "api/shop.proto": SHOP,
    "api/old/old.proto": alone("old"),
    "shared/money/money.proto": MONEY,
    "testdata/test.proto": alone("test"),
  }, "shop.S"],
  "a single file, whose imports are above it": [
    { "proto/shop/shop.proto": SHOP, "proto/shop/other.proto": alone("other"), "third_party/money/money.proto": MONEY },
    "shop.S",
    "proto/shop/shop.proto",
  ],
};

for (const [name, [files, expected, ...paths]] of Object.entries(LAYOUTS)) {
  Deno.test(`--proto takes ${name}`, async () => assert.equal(await served(files, ...paths), expected));
}

Deno.test("--proto says what is missing, and how to give it", async () => {
  assert.match(
    await served({ "shop.proto": SHOP }),
    /^shop.proto:3:8: the import "money\/money.proto" .*\nAdd the folder/,
  );
  const files = { "shop.proto": SHOP, "buf.yaml": "version: v2\ndeps: [buf.build/acme/money]\n" };
  assert.match(await served(files), /buf\.build\/acme\/money\. Run "buf build/);
  assert.match(await served({ ...files, "buf.yaml": "modules: [\n" }), /^Cannot read buf.yaml/);
  assert.match(await served({ "notes.txt": "Hello" }, "notes.txt"), /neither a .proto file nor a descriptor set/);
});

Deno.test("--proto takes a descriptor set in each form, with its options", async () => {
  const body = `// Finds.
    service S { rpc Find(money.Money) returns (google.protobuf.Empty) { option (google.api.http).get = "/"; } }`;
  await using folder = await folderWith({
    "p/shop.proto": proto(
      "shop",
      body,
      "money/money.proto",
      "google/protobuf/empty.proto",
      "google/api/annotations.proto",
    ),
    "p/money/money.proto": `${MONEY} service Bank { rpc Do(Money) returns (Money); }`,
    "p/google/api/annotations.proto": proto(
      "google.api",
      "message HttpRule { string get = 2; } extend google.protobuf.MethodOptions { HttpRule http = 72295728; }",
      "google/protobuf/descriptor.proto",
    ),
  });
  for (const output of ["image.binpb", "image.json", "image.json.gz"]) {
    await buf(["build", "--path", "shop.proto", "-o", `../${output}`], `${folder.path}/p`);
    const { services, comments } = await compileProtos([`${folder.path}/${output}`]);
    assert.deepEqual(
      [services.length, kindOf(services[0].methods[0]), comments["shop.S"]],
      [1, "query", "Finds."],
      output,
    );
  }

  const [{ file }] = (await compileProtos([`${folder.path}/image.binpb`])).services;
  const bare = toBinary(FileDescriptorSetSchema, create(FileDescriptorSetSchema, { file: [file.proto] }));
  assert.match(
    await served({ "bare.pb": bare }, "bare.pb"),
    /lacks money\/money.proto\. Build it with --include_imports/,
  );
  assert.equal(await served({ "bare.pb": bare, "p/money/money.proto": MONEY }, "bare.pb", "p"), "shop.S");
});
