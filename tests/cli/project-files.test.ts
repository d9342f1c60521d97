import assert from "node:assert/strict";
import { projectFiles } from "../../src/cli/generators/project-files.ts";
import { readManifest } from "../../src/cli/package.ts";

Deno.test("a new application installs no broker's client", () => {
  const { dependencies } = JSON.parse(projectFiles("notes", readManifest(), {})["package.json"]);
  assert.deepEqual(Object.keys(dependencies), [
    "@tenon/core",
    "@bufbuild/protobuf",
    "drizzle-orm",
    "graphql",
    "valibot",
  ]);
});
