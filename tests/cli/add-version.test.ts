import assert from "node:assert/strict";
import { emptyProject } from "./project.ts";

const NOTES = "src/modules/notes";
const GENERATED = "gen/app/notes/v1/notes_pb.ts";

Deno.test("joins, references, entities and type options carry over to each new version, wherever they are declared", async () => {
  await using project = await emptyProject({
    "proto/app/notes/v1/notes.proto": `syntax = "proto3";
package app.notes.v1;
service NotesService { rpc GetNotes(GetNotesRequest) returns (GetNotesResponse); }
message Note { string id = 1; string parent_id = 2; string secret = 3; Tag tag = 4; }
message Tag { string name = 1; }
message GetNotesRequest { repeated string ids = 1; }
message GetNotesResponse { repeated Note notes = 1; }\n`,
    [`${NOTES}/get-notes.ts`]: `import { anyone, join, ok, query } from "@tenon/core";
import { NoteSchema, NotesService } from "../../${GENERATED}";
const via = NotesService.method.getNotes;
export const getNotes = query(via, { access: anyone, graphql: true, handle: () => ok({}) });
export const itself = join(NoteSchema, "itself", { via, key: "id" });\n`,
    [`${NOTES}/module.ts`]:
      `import { defineModule, entity, foreignEntity, graphqlType, join, reference } from "@tenon/core";
import { NoteSchema, NotesService } from "../../${GENERATED}";
import { getNotes, itself } from "./get-notes.ts";
export const notes = defineModule({
  name: "notes",
  handlers: [getNotes],
  graphql: {
    joins: [itself, join(NoteSchema, "parent", { via: NotesService.method.getNotes, key: "parentId" })],
    references: [reference(NoteSchema, "owner", { to: foreignEntity("User"), key: "secret" })],
    entities: [entity(NoteSchema, { via: NotesService.method.getNotes })],
    types: [graphqlType(NoteSchema, { name: "Memo", hide: ["secret"] })],
  },
});\n`,
    "src/main.ts": `import { defineApp, graphqlType as type } from "@tenon/core";
import * as pb from "./${GENERATED}";
import { notes } from "./modules/notes/module.ts";
const types = [pb.TagSchema].map((each) => type(each, { rename: { name: "label" } }));
export const application = defineApp({ modules: [notes], graphql: { types, federation: true } });\n`,
  });
  await project.succeed("gen");
  const { code, stderr } = await project.tenon("add", "version");
  assert.equal(code, 1);
  assert.match(stderr, /app.notes.v2.Tag lacks its graphqlType options.*Nothing was changed/);

  project.replace(
    "src/main.ts",
    /\[pb.*/.exec(project.read("src/main.ts"))[0],
    '[type(pb.TagSchema, { rename: { name: "label" } })];',
  );
  const schema = await project.succeed("schema");
  assert.match(schema, /type Memo .*@key[^}]*itself: Memo\s+parent: Memo\s+owner: User[^]*label: String/);
  const forClients = await project.succeed("schema", "--client");
  assert.match(forClients, /node\(/);
  assert.doesNotMatch(forClients, /@link|@key|_entities/);
  await project.succeed("add", "version");
  await project.succeed("add", "version");
  for (const version of ["1", "2", "3"]) {
    assert.equal(await project.succeed("schema", "--api-version", version), schema, version);
  }
});
