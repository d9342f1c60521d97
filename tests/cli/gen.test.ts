import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { generate } from "../../src/cli/protos/generate.ts";
import { folderWith } from "./tenon.ts";

const CONTRACT = 'syntax = "proto3";\n// A note.\nmessage Note {}\n';
const projectWith = (contract) =>
  folderWith({
    "buf.yaml": "version: v2\nmodules:\n  - path: proto\n",
    "proto/a.proto": contract,
    "src/gen/old_pb.ts": "",
  });

Deno.test("gen writes what is new, removes what no contract makes, and then finds nothing to do", async () => {
  await using folder = await projectWith(`\uFEFF${CONTRACT.replaceAll("\n", "\r\n")}`);
  assert.deepEqual(
    (await generate(folder.path)).sort(),
    ["a_pb", "comments", "old_pb"].map((name) => `src/gen/${name}.ts`),
  );
  assert.match(await Deno.readTextFile(`${folder.path}/src/gen/a_pb.ts`), /NoteSchema/);
  assert.deepEqual(await generate(folder.path), []);
});

Deno.test("gen refuses a contract that buf would misread", async () => {
  await using wide = await projectWith(Buffer.from(`\uFEFF${CONTRACT}`, "utf16le"));
  await assert.rejects(generate(wide.path), /a\.proto:1:1: .*Save it as UTF-8/);
  await using returns = await projectWith(CONTRACT.replaceAll("\n", "\r"));
  await assert.rejects(generate(returns.path), /a\.proto:1:1: .*CR alone/);
});
