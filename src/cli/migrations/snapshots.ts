import { join } from "node:path";
import { decodeFile } from "../../storage/migrations/encoding.ts";
import { CliError } from "../cli-error.ts";
import { filesUnder } from "../files.ts";
import type { Export } from "../project.ts";

/** drizzle-kit's description of a schema, as far as Tenon reads it. */
export interface Snapshot {
  id: string;
  tables: Record<string, Table>;
  enums: Record<string, Named & { values: string[] }>;
  sequences: Record<string, Named>;
  views: Record<string, Named & { isExisting?: boolean }>;
}

export const KINDS = ["tables", "enums", "sequences", "views"] as const;

export interface Named {
  name: string;
  schema: string;
}

export interface Table extends Named {
  columns: Record<string, Column>;
  indexes: Record<string, Index>;
  foreignKeys: Record<string, ForeignKey>;
  compositePrimaryKeys: Record<string, { columns: string[] }>;
  uniqueConstraints: Record<string, { columns: string[]; nullsNotDistinct: boolean }>;
  checkConstraints: Record<string, { value: string }>;
  policies: Record<string, unknown>;
}

export interface Column {
  name: string;
  type: string;
  typeSchema?: string;
  primaryKey: boolean;
  notNull: boolean;
  default?: unknown;
  generated?: unknown;
  identity?: unknown;
}

export interface Index {
  columns: { expression: string; isExpression: boolean; asc: boolean; opclass?: string }[];
  isUnique: boolean;
  method: string;
  where?: string;
}

export interface ForeignKey {
  tableFrom: string;
  columnsFrom: string[];
  schemaTo?: string;
  tableTo: string;
  columnsTo: string[];
  onDelete?: string;
  onUpdate?: string;
}

export async function readJson<T>(path: string): Promise<T> {
  try {
    return JSON.parse(decodeFile(await Deno.readFile(path)).text);
  } catch (error) {
    throw new CliError(`Cannot read ${path}: ${(error as Error).message}`);
  }
}

/** What a module's last migration was written for, and what its code declares. */
export async function snapshotsOf(
  folder: string,
  exports: readonly Export[],
): Promise<{ migrated: Snapshot; declared: Snapshot }> {
  const { generateDrizzleJson } = await import("drizzle-kit/api");
  const last = (await filesUnder(join(folder, "meta"))).findLast((name) => name.endsWith("_snapshot.json"));
  const migrated: Snapshot = {
    ...generateDrizzleJson({}),
    id: "00000000-0000-0000-0000-000000000000",
    ...last && await readJson<Snapshot>(join(folder, "meta", last)),
  };
  const declared = generateDrizzleJson(
    Object.fromEntries(exports.map(({ value }, index) => [index, value])),
    migrated.id,
  );
  // Through JSON, as the stored one has been.
  return { migrated, declared: JSON.parse(JSON.stringify(declared)) };
}
