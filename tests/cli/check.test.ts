import assert from "node:assert/strict";
import { ROOT } from "../support/places.ts";
import { spawn } from "../support/processes.ts";
import { emptyProject } from "./project.ts";

const NOTES = "src/modules/notes";
const CONTRACT = "proto/my_app/notes/v1/notes.proto";

Deno.test("tenon check", async (t) => {
  await using project = await emptyProject({
    [CONTRACT]: 'syntax = "proto3";\n\npackage my_app.notes.v1;\n\nservice NotesService {}\n',
    [`${NOTES}/module.ts`]: `import { defineModule } from "@tenon/core";
export const notes = defineModule({ name: "notes", handlers: [] });\n`,
    "src/modules/mail/module.ts": `import { defineModule } from "@tenon/core";
export const mail = defineModule({
  name: "mail",
  dependsOn: ["notes"],
  handlers: [],
});\n`,
    "src/main.ts": `import { defineApp } from "@tenon/core";
import { mail } from "./modules/mail/module.ts";
import { notes } from "./modules/notes/module.ts";
export const application = defineApp({ modules: [notes, mail] });\n`,
    "buf.yaml": "version: v2\nmodules:\n  - path: proto\n  - path: shared\n",
    "shared/money/v1/money.proto": 'syntax = "proto3";\npackage money.v1;\nmessage Money {}\n',
    ".gitignore": "node_modules\n",
  });
  await project.succeed("add", "entity", "notes", "Note");
  project.replace(`${NOTES}/get-note.ts`, "  access:", '  http: { get: "/notes/{id}" },\n  access:');
  const git = async (...commands) => {
    for (const args of commands) {
      const git = spawn("git", `-c user.name=Ann -c user.email=ann@example.com ${args}`.split(" "), {
        cwd: project.path,
      });
      assert.ok((await git.ended).success, git.stderr);
    }
  };
  await git("init", "add .", "commit -m First");

  await t.step("gives a notice for a migration that the revision lacks, and does not fail", async () => {
    const table = `${NOTES}/note-table.ts`;
    project.replace(table, "(table) => [", '(table) => [index("notes_by_name").on(table.name), ');
    await project.succeed("add", "migration", "notes", "by-name");
    await git("add .", "commit -m Second");
    const page = Deno.readTextFileSync(`${ROOT}docs/reference/migration-checks.md`);
    const [, shown] = /^\$ npx tenon check\n([^`]+)/m.exec(page);
    assert.equal(await project.succeed("check", "--against", "HEAD~"), shown);
  });

  await t.step("gives one error, with its cause, for a migration that cannot run", async () => {
    const file = `${NOTES}/migrations/0001_by_name.sql`;
    const original = project.read(file);
    for (
      const [text, expected] of [
        ["select 'caf\xe9'", /not UTF-8.*\n.*save it as UTF-8/],
        ["select 1; vacuum", /cannot run in a transaction/],
        ["select 'a'::citext", /"citext" does not exist.\n.*CREATE EXTENSION/],
      ]
    ) {
      Deno.writeFileSync(`${project.path}/${file}`, Uint8Array.from(text, (letter) => letter.charCodeAt(0)));
      const { stdout } = await project.tenon("check");
      assert.match(stdout, expected);
      assert.match(stdout, /\n1 error\.\n$/);
    }
    const { stderr } = await project.tenon("add", "migration", "notes", "next", "--dry-run");
    assert.match(stderr, /fails on an empty database.*CREATE EXTENSION.*\w\.\n/);
    assert.doesNotMatch(stderr, /PGlite/);
    project.write(file, original);
  });

  project.write(`${NOTES}/spy.ts`, '\nimport type {} from "../mail/module.ts";\n');
  project.write(`${NOTES}/domain.ts`, 'import "valibot";\nimport "drizzle-orm";\n');
  project.write(`${NOTES}/a.ts`, 'import "./b.ts";\n');
  project.write(`${NOTES}/b.ts`, '\n\nimport "./a.ts";\n');
  project.write(
    `${NOTES}/stray.ts`,
    'import { pgTable } from "drizzle-orm/pg-core";\nexport const stray = pgTable("stray", {});\n',
  );
  project.replace(`${NOTES}/note-table.ts`, "  name:", '  colour: text("colour"),\n  name:');
  project.replace(CONTRACT, "string name = 2;", "bytes name = 2;");
  project.replace(`${NOTES}/get-note.ts`, '{ name: "note"', '{ name: "oneNote"');
  project.replace(`${NOTES}/get-note.ts`, '{id}" }', '{id}/text" }');
  project.replace(`${NOTES}/create-note.ts`, "access: authenticated", "access: anyone");
  project.replace(`${NOTES}/create-note.ts`, "{ authenticated", "{ anyone");
  project.replace(`${NOTES}/list-notes.ts`, "access: authenticated", 'access: role("reader")');
  project.replace(`${NOTES}/list-notes.ts`, "{ authenticated", "{ role");
  const { code, stdout, stderr } = await project.tenon("check", "--json");
  assert.equal(code, 1, stderr);
  const { findings } = JSON.parse(stdout);

  const expected = [
    ["an import from another module", "boundary", `${NOTES}/spy.ts`, "import", /Call its service/],
    ["infrastructure in domain code", "domain", `${NOTES}/domain.ts`, "drizzle-orm", /pass it in/],
    ["files that import each other", "cycle", `${NOTES}/b.ts`, "import", /file of its own/],
    ["a table outside the module's schema", "schema", `${NOTES}/stray.ts`, "const stray", /pgSchema\("notes"\)/],
    ["a table with no migration", "migrations", `${NOTES}/stray.ts`, "const stray", /add migration notes/],
    [
      "a table that differs from its migrations",
      "migrations",
      `${NOTES}/note-table.ts`,
      "const notes",
      /add migration/,
    ],
    ["stale generated code", "generated", "src/gen/my_app/notes/v1/notes_pb.ts", "", /tenon gen/],
    ["a breaking change in Protobuf", "protobuf", CONTRACT, "bytes name", /add version/],
    ["a breaking change in GraphQL", "graphql", `${NOTES}/get-note.ts`, "= query(", /add version/],
    ["a breaking change in REST", "openapi", `${NOTES}/get-note.ts`, "= query(", /add version/],
    ["access that became wider", "access", `${NOTES}/create-note.ts`, "= command(", /is meant/],
  ];
  for (const [what, check, file, text, fix] of expected) {
    await t.step(`finds ${what}, with its file, line and fix`, () => {
      const finding = findings.find((each) => each.check === check && each.file === file);
      assert.equal(finding?.line, project.lineOf(file, text), stdout);
      assert.match(finding.fix, fix);
      assert.equal(finding.notice, check === "access" || undefined);
    });
  }
  await t.step("finds nothing else, such as access that became narrower", () => {
    assert.equal(findings.length, expected.length, stdout);
  });

  await t.step("prints a cycle of modules, a bad contract and a file that does not load at their lines", async () => {
    project.replace(`${NOTES}/module.ts`, 'name: "notes",', 'name: "notes",\n  dependsOn: ["mail"],');
    project.replace(CONTRACT, "bytes name", "Nothing name");
    project.write(`${NOTES}/broken.ts`, "\n\nexport const = 1;\n");
    const { code, stdout } = await project.tenon("check");
    assert.equal(code, 1);
    assert.match(stdout, /^src\/modules\/(notes|mail)\/module\.ts:[2-9]: error: .*in a cycle.*\n {2}\S/m);
    assert.ok(stdout.includes(`${CONTRACT}:${project.lineOf(CONTRACT, "Nothing")}: error: `), stdout);
    assert.match(stdout, /^src\/modules\/notes\/broken\.ts:3: error: /m);
  });
});
