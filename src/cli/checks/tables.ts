import { getTableConfig } from "drizzle-orm/pg-core";
import { join, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { isDeepStrictEqual } from "node:util";
import type { Module } from "../../mediator/declare/module.ts";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import { extensionHint } from "../../storage/migrations/extension-hint.ts";
import { readMigrations } from "../../storage/migrations/files.ts";
import { CliError } from "../cli-error.ts";
import { compare } from "../migrations/compare.ts";
import { Replay, type ReplayFailure } from "../migrations/replay.ts";
import { KINDS, type Snapshot, snapshotsOf } from "../migrations/snapshots.ts";
import { exportsUnder, isTable, moduleFolder } from "../project.ts";
import { type Finding, locate, type Place } from "./finding.ts";
import { loadFailure } from "./start.ts";

/** Tables that are outside their module's schema, or that differ from what its migrations make. */
export async function checkTables(root: string, modules: readonly Module[]): Promise<Finding[]> {
  const findings: Finding[] = [];
  await using replay = new Replay();
  for (const module of modules) {
    const { name, migrations } = module;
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
      const path = migrations ? fileURLToPath(migrations) : join(root, folder, "no migrations");
      const snapshots = await snapshotsOf(path, exports);
      const { migrated, declared } = snapshots;
      const outcome = migrations && await replay.after(module, (query) => compare(query, migrated, declared));
      // A file that the runner will not begin is reported, with its cause, by the review of the SQL and by a start.
      if (outcome && "error" in outcome && !/" was not run\. Line /.test(outcome.error.message)) {
        findings.push(toFinding(outcome, relative(root, path), definition));
      }
      const { made = migrated, differences = [] } = outcome && "value" in outcome ? outcome.value : {};
      const report = (key: string, rest: Pick<Finding, "message" | "fix" | "notice">): void =>
        void findings.push({ check: "migrations", ...places.get(key) ?? definition, ...rest });

      const unwritten = differing(made, declared);
      const generate = `Run "tenon add migration ${name} NAME"`;
      for (const { key, message, harmless } of differences) {
        if (!harmless) report(key, { message, fix: `${generate}, and add to its SQL what that leaves out.` });
        else if (!unwritten.has(key)) {
          report(key, { message, fix: "Declare it, or drop it once no release uses it.", notice: true });
        }
      }
      for (const [key, how] of unwritten) {
        if (differences.some((each) => each.key === key && !each.harmless)) continue;
        report(key, { message: `${key} ${how}.`, fix: `${generate}.` });
      }
      for (const key of differing(migrated, declared).keys()) {
        if (unwritten.has(key) || differences.some((each) => each.key === key && !each.harmless)) continue;
        const message = `The migrations make ${key} as declared, but their last snapshot is behind.`;
        report(key, { message, fix: afterMerge(name), notice: true });
      }
    } catch (error) {
      if (!(error instanceof StartupError || error instanceof CliError)) throw error;
      const fix = `Mend its migrations folder. ${afterMerge(name)}`;
      findings.push({ check: "migrations", ...definition, message: error.message, fix });
    }
  }
  return findings;
}

function afterMerge(module: string): string {
  return `After a merge, run "tenon add migration ${module} merge". It joins both branches' migrations, and repeats no SQL.`;
}

/** How each table, enum, sequence or view differs, by its name. */
function differing(migrated: Snapshot, declared: Snapshot): Map<string, string> {
  const found = new Map<string, string>();
  for (const kind of KINDS) {
    for (const key of Object.keys({ ...migrated[kind], ...declared[kind] })) {
      const [made, wanted] = [migrated[kind][key], declared[kind][key]];
      if (!made) found.set(key, "has no migration");
      else if (!wanted) found.set(key, "is in the migrations, but no file exports it");
      else if (!isDeepStrictEqual(made, wanted)) found.set(key, "differs from its migrations");
    }
  }
  return found;
}

function toFinding({ error, needsServer }: ReplayFailure, folder: string, definition: Place): Finding {
  const [, tag] = /migration (\S+) of "/.exec(error.message) ?? [];
  const [, line = "1"] = /\bline (\d+)/i.exec(error.message) ?? [];
  const place = tag ? { file: join(folder, `${tag}.sql`).replaceAll(sep, "/"), line: Number(line) } : definition;
  const why = error.cause instanceof Error ? `${error.cause.message}.` : error.message;
  return needsServer
    ? {
      check: "migrations",
      ...place,
      message: `This migration needs a server, so the tables were compared only with the last snapshot: ${why}`,
      fix: 'Try "tenon migrate" on an empty PostgreSQL database.',
      notice: true,
    }
    : {
      check: "migrations",
      ...place,
      message: `This migration fails on an empty database: ${why}`,
      fix: extensionHint(error.cause) ??
        "Mend its SQL. If it repeats what a merged branch has done, take that statement out.",
    };
}
