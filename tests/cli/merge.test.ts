import assert from "node:assert/strict";
import { spawn } from "../support/processes.ts";
import { emptyProject } from "./project.ts";

Deno.test("the migrations of two branches are merged by the command that the check names", async () => {
  await using project = await emptyProject({
    "proto/app/notes/v1/notes.proto": 'syntax = "proto3";\npackage app.notes.v1;\nservice NotesService {}\n',
    "src/modules/notes/module.ts": `import { defineModule } from "@tenon/core";
export const notes = defineModule({ name: "notes", handlers: [] });\n`,
    "src/main.ts": `import { defineApp } from "@tenon/core";
import { notes } from "./modules/notes/module.ts";
export const application = defineApp({ modules: [notes] });\n`,
    ".gitignore": "node_modules\n",
  });
  const git = async (...commands) => {
    for (const args of commands) {
      const words = `-c user.name=Ann -c user.email=ann@example.com ${args}`.split(" ");
      const git = spawn("git", words, { cwd: project.path });
      assert.equal((await git.ended).success, !args.startsWith("merge"), git.stderr);
    }
  };
  const [table, folder] = ["src/modules/notes/note-table.ts", "src/modules/notes/migrations"];
  await project.succeed("add", "entity", "Note");
  await git("init", "add .", "commit -m First", "branch base");
  for (const [column, before] of [["colour", "  id:"], ["size", "  createdAt:"]]) {
    await git(`checkout -b ${column} base`);
    project.replace(table, before, `  ${column}: text("${column}"),\n${before}`);
    await project.succeed("add", "migration", column);
    await git("add .", `commit -m ${column}`);
  }
  await git("merge colour");

  const { code, stdout } = await project.tenon("check");
  assert.equal(code, 1);
  assert.match(stdout, /run "tenon add migration notes merge"/);
  await project.succeed("add", "migration", "notes", "merge");
  assert.match(project.read(`${folder}/0003_merge.sql`), /^--.*\n$/);
  assert.deepEqual(
    JSON.parse(project.read(`${folder}/meta/_journal.json`)).entries.map(({ tag }) => tag),
    ["0000_notes", "0001_size", "0001_colour", "0003_merge"],
  );
  assert.equal(await project.succeed("check"), "No errors.\n");

  // As when the journal was merged by hand, and one side's snapshot kept.
  Deno.removeSync(`${project.path}/${folder}/meta/0003_snapshot.json`);
  assert.match(await project.succeed("check"), /notice: .*snapshot is behind.\n.*add migration notes merge/);
});
