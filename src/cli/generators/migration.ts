import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { addProperty } from "../editing/edit-source.ts";
import { exists } from "../files.ts";
import { compare } from "../migrations/compare.ts";
import { draftMigration } from "../migrations/drafts.ts";
import { JOURNAL, mendMerge } from "../migrations/journal.ts";
import { Replay } from "../migrations/replay.ts";
import type { Snapshot } from "../migrations/snapshots.ts";
import { exportsUnder, modulesOf } from "../project.ts";
import { generate } from "../protos/generate.ts";
import { warn } from "../terminal.ts";
import type { Target } from "./target.ts";

/** A migration from what the earlier ones make to the tables that the module's files export. */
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
  const location = join(draft.root, folder, "migrations");
  for (const [inner, text] of Object.entries(await mendMerge(location))) {
    await draft.edit(`${folder}/migrations/${inner}`, () => text);
  }
  const files = await draftMigration(
    location,
    name,
    await exportsUnder(draft.root, folder),
    (migrated, declared) => whatIsMade(draft.root, location, { migrated, declared }),
  );
  for (const [inner, text] of Object.entries(files)) {
    const path = `${folder}/migrations/${inner}`;
    const isJournal = inner === JOURNAL && await exists(join(draft.root, path));
    await (isJournal ? draft.edit(path, () => text) : draft.create(path, text));
  }
}

/** What the migrations in a folder make of an empty database. After a merge, no snapshot says that. */
async function whatIsMade(
  root: string,
  folder: string,
  { migrated, declared }: { migrated: Snapshot; declared: Snapshot },
): Promise<Snapshot> {
  const modules = (await modulesOf(root)).filter(({ migrations }) => migrations);
  const module = modules.find(({ migrations }) => resolve(fileURLToPath(migrations!)) === folder);
  if (!module) return migrated;
  await using replay = new Replay();
  // It may use an extension that another has created.
  for (const other of modules) if (other !== module) await replay.after(other, () => Promise.resolve());
  const outcome = await replay.after(module, (query) => compare(query, migrated, declared));
  if ("value" in outcome) return outcome.value.made;
  const why = outcome.needsServer ? "needs a PostgreSQL server" : "fails on an empty database";
  warn(`Starting from the last snapshot, since an earlier migration ${why}. ${outcome.error.message}`);
  return migrated;
}
