import { getTableConfig } from "drizzle-orm/pg-core";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { isDeepStrictEqual } from "node:util";
import type { Module } from "../../mediator/module.ts";
import { StartupError } from "../../mediator/startup-error.ts";
import { readMigrations } from "../../storage/migrations/files.ts";
import { CliError } from "../cli-error.ts";
import { snapshotsOf } from "../migration-drafts.ts";
import { exportsUnder, isTable, moduleFolder } from "../project.ts";
import { type Finding, locate, type Place } from "./finding.ts";
import { loadFailure } from "./start.ts";

/** Tables that are outside their module's schema, or that differ from what its migrations make. */
export async function checkTables(root: string, modules: readonly Module[]): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const { name, migrations } of modules) {
    const folder = await moduleFolder(root, name);
    const definition = { file: `${folder}/module.ts`, line: 1 };
    const exports = await exportsUnder(root, folder).catch((error) => {
      if (!(error instanceof CliError)) throw error;
      findings.push(loadFailure(root, definition.file, error));
    });
    if (!exports) continue;
    const places = new Map<string, Place>();
    for (const { file, name: constant, value } of exports.filter(isTable)) {
      const { schema = "public", name: table } = getTableConfig(value);
      const place = await locate(root, [file], new RegExp(`\\b${RegExp.escape(constant)}\\b[^=\\n]*=`)) ??
        { file, line: 1 };
      places.set(`${schema}.${table}`, place);
      if (schema === name) continue;
      const message = `The table "${table}" is in the schema "${schema}", and module "${name}" owns only "${name}".`;
      findings.push({ check: "schema", ...place, message, fix: `Declare it with pgSchema("${name}").table(...).` });
    }
    if (!migrations && places.size === 0) continue;

    try {
      if (migrations) await readMigrations(name, migrations);
    } catch (error) {
      if (!(error instanceof StartupError)) throw error;
      findings.push({ check: "migrations", ...definition, message: error.message, fix: "Mend its migrations folder." });
      continue;
    }
    const { migrated, declared } = await snapshotsOf(
      migrations ? fileURLToPath(migrations) : join(root, folder, "no migrations"),
      exports,
    );
    for (const kind of ["tables", "enums", "sequences", "views"] as const) {
      for (const key of new Set([...Object.keys(migrated[kind] ?? {}), ...Object.keys(declared[kind])])) {
        const [made, wanted] = [migrated[kind]?.[key], declared[kind][key]];
        if (isDeepStrictEqual(made, wanted)) continue;
        const how = !made
          ? "has no migration"
          : !wanted
          ? "is in the migrations, but no file exports it"
          : "differs from its migrations";
        const fix = `Run "tenon add migration ${name} NAME".`;
        findings.push({ check: "migrations", ...places.get(key) ?? definition, message: `${key} ${how}.`, fix });
      }
    }
  }
  return findings;
}
