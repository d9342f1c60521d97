import { join, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";
import type { Module } from "../../mediator/declare/module.ts";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import { isBlank } from "../../storage/migrations/blanks.ts";
import { type Migration, readMigrations, toMigration } from "../../storage/migrations/files.ts";
import { filesUnder } from "../files.ts";
import type { Finding } from "./finding.ts";
import { type MigrationFile, reviewMigrations } from "./sql/review.ts";

/** What `tenon migrate` would refuse, and the risks of the migrations that the revision in the folder `old` lacks. */
export async function checkMigrations(root: string, modules: readonly Module[], old: string): Promise<Finding[]> {
  const oldFiles = (await filesUnder(old)).filter((file) => file.endsWith(".sql"));
  const files: MigrationFile[] = [];
  for (const { name: schema, migrations: location } of modules) {
    if (!location) continue;
    const { migrations } = await readMigrations(schema, location).catch((error) => {
      // The check of the tables reports it.
      if (error instanceof StartupError) return { migrations: [] };
      throw error;
    });
    const folder = relative(root, fileURLToPath(location)).replaceAll(sep, "/");
    // The revision does not hold the files of an installed package, and they are not the project's to change.
    const isForeign = /^\.\.\/|(^|\/)node_modules\//.test(folder);
    const hasMoved = !oldFiles.some((file) => file.startsWith(`${folder}/`));
    for (const migration of migrations) {
      const file = `${folder}/${migration.tag}.sql`;
      const released = isForeign ||
        (oldFiles.includes(file) && !await isBlank(await toMigration(file, await Deno.readFile(join(old, file))))) ||
        (hasMoved && await isAmong(migration, old, oldFiles));
      files.push({ file, schema, migration, released });
    }
  }
  return reviewMigrations(files);
}

async function isAmong({ tag, hash }: Migration, folder: string, files: readonly string[]): Promise<boolean> {
  for (const file of files.filter((file) => file.endsWith(`/${tag}.sql`))) {
    if ((await toMigration(tag, await Deno.readFile(join(folder, file)))).hash === hash) return true;
  }
  return false;
}
