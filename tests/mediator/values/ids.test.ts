import { idType } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";

const NoteId = idType("note");

Deno.test("ids are unique, valid, and sort in the order they were made", () => {
  const ids = Array.from({ length: 2000 }, NoteId.create);
  assert.deepEqual([...new Set(ids)].sort(), ids);
  assert.ok(ids.every((id) => v.is(NoteId.schema, id)));
});

Deno.test("an id is accepted in any letter case and with spaces around it", () => {
  const id = NoteId.create();
  assert.equal(v.parse(NoteId.schema, ` ${id.toUpperCase()}\n`), id);
});

Deno.test("an id of another type, length or alphabet is refused", () => {
  const id = NoteId.create();
  for (
    const bad of [
      "",
      idType("foot_note").create(),
      `${id}0`,
      id.slice(0, -1),
      `${id.slice(0, -1)}u`,
      `note_${"8".repeat(26)}`,
    ]
  ) {
    assert.equal(v.safeParse(NoteId.schema, bad).issues[0].code, "ID");
  }
});

Deno.test("a prefix that the format does not allow is refused", () => {
  for (const prefix of ["", "Note", "note_", "n0te", "a".repeat(64)]) assert.throws(() => idType(prefix), /id prefix/);
});
