import assert from "node:assert/strict";
import { until } from "../support/apps.ts";
import { ROOT } from "../support/places.ts";
import { spawnDeno } from "../support/processes.ts";
import { emptyProject } from "./project.ts";

Deno.test("tenon dev regenerates, restarts, warns of tables, survives compile errors, and takes the application with it", async () => {
  const contract = "proto/app/v1/app.proto";
  await using project = await emptyProject({
    [contract]: 'syntax = "proto3";\npackage app.v1;\nmessage Note { string first = 1; }\n',
    "src/main.ts": `import { NoteSchema } from "./gen/app/v1/app_pb.ts";
Deno.addSignalListener("SIGTERM", () => (console.log("stopped"), Deno.exit()));
console.log("running", NoteSchema.fields[0].name);
setTimeout(() => {}, 120_000);\n`,
    "src/modules/notes/module.ts": `import { pgSchema } from "drizzle-orm/pg-core";
export const table = pgSchema("notes").table("notes", {});
export const notes = { name: "notes", handlers: [] };\n`,
  });
  await using dev = spawnDeno([
    "run",
    "-A",
    "--config",
    `${ROOT}deno.json`,
    `${ROOT}src/cli/main.ts`,
    "dev",
  ], {
    cwd: project.path,
  });
  // Killed outright, it would leave its application running.
  await using _gently = { [Symbol.asyncDispose]: () => dev.kill("SIGTERM") };
  const printed = (text) =>
    until(() => (dev.stdout + dev.stderr).includes(text), text, 90_000).catch(() =>
      assert.fail(dev.stdout + dev.stderr)
    );
  await printed("running first");
  await printed("src/modules/notes/module.ts:2: warning: notes.notes has no migration.");
  project.replace(contract, "string first", "strung second");
  await printed(`${contract}:3:`);
  assert.doesNotMatch(dev.stdout, /stopped/);
  project.replace(contract, "strung", "string");
  await printed("running second");
  project.replace("src/main.ts", '"running"', '"again');
  await printed("The application has stopped");
  project.replace("src/main.ts", '"again', '"again"');
  await printed("again second");
  assert.equal((await dev.kill("SIGTERM")).code, 0);
  assert.match(dev.stdout, /again second\nstopped\n$/);
});
