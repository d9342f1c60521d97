import { join } from "node:path";
import { addProperty } from "../edit-source.ts";
import { exists } from "../files.ts";
import { generate } from "../generate.ts";
import { draftMigration } from "../migration-drafts.ts";
import { exportsUnder } from "../project.ts";
import type { Target } from "./target.ts";

/** A migration from what the last one made to the tables that the module's files export. */
export async function addMigration({ draft, folder, moduleFile }: Target, name: string): Promise<void> {
  await draft.edit(
    moduleFile,
    (source) =>
      addProperty(
        source,
        { path: moduleFile, definer: "defineModule", property: "migrations" },
        'new URL("./migrations", import.meta.url)',
      ),
  );
  // The module's files are loaded to find the tables, and they import generated code.
  await generate(draft.root);
  const files = await draftMigration(
    join(draft.root, folder, "migrations"),
    name,
    await exportsUnder(draft.root, folder),
  );
  for (const [inner, text] of Object.entries(files)) {
    const path = `${folder}/migrations/${inner}`;
    const isJournal = inner.endsWith("_journal.json") && await exists(join(draft.root, path));
    await (isJournal ? draft.edit(path, () => text) : draft.create(path, text));
  }
}
