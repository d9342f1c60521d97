import type { AdminQuery } from "../../storage/drivers/driver.ts";
import { type MadeColumn, MadeTable, qualified } from "./made-table.ts";
import type { Column, Snapshot, Table } from "./snapshots.ts";

export interface Difference {
  /** The table, enum, sequence or view, as a snapshot names it. */
  readonly key: string;
  readonly message: string;
  /** Whether the database only has more than is declared, and the code works with that. */
  readonly harmless?: true;
}

export interface Comparison {
  /** The last snapshot, corrected by what the migrations really make. The next migration starts from it. */
  readonly made: Snapshot;
  readonly differences: readonly Difference[];
}

type Report = (message: string, harmless?: true) => void;

/** Compares a migrated database with the declarations. What was only ever written by hand is left alone. */
export async function compare(query: AdminQuery, migrated: Snapshot, declared: Snapshot): Promise<Comparison> {
  const made = structuredClone(migrated);
  const differences: Difference[] = [];
  const reporter = (key: string): Report => (message, harmless) => differences.push({ key, message, harmless });
  const missing = (key: string): void => reporter(key)(`The migrations do not create ${key}.`);

  for (const [key, table] of Object.entries({ ...migrated.tables, ...declared.tables })) {
    const found = await MadeTable.read(query, table);
    if (!found) {
      delete made.tables[key];
      if (key in declared.tables) missing(key);
    } else if (key in declared.tables) {
      made.tables[key] ??= structuredClone(table);
      await compareColumns(found, { made: made.tables[key], wanted: table }, reporter(key));
      if (!found.isView) await compareParts(found, { made: made.tables[key], wanted: table }, reporter(key));
    }
  }
  for (const [key, type] of Object.entries({ ...migrated.enums, ...declared.enums })) {
    const sql = "select enumlabel from pg_enum where enumtypid = to_regtype($1) order by enumsortorder";
    const values = (await query<{ enumlabel: string }>(sql, [qualified(type)])).map((row) => row.enumlabel);
    const extra = values.filter((value) => !type.values.includes(value));
    const lacking = type.values.filter((value) => !values.includes(value));
    // Their order is as declared. Merged branches add theirs in any order, and another would rebuild the type.
    const known = migrated.enums[key]?.values ?? [];
    const kept = [...known, ...type.values].filter((value) => values.includes(value));
    const isSame = known.length === new Set(kept).size && known.every((value) => values.includes(value));
    const ordered = isSame ? known : [...new Set([...type.values, ...known])].filter((value) => values.includes(value));
    if (values.length > 0) made.enums[key] = { ...type, values: ordered };
    else delete made.enums[key];
    if (!(key in declared.enums)) continue;
    if (values.length === 0) missing(key);
    else if (lacking.length > 0) reporter(key)(`The migrations do not give ${key} the values ${lacking.join(", ")}.`);
    if (extra.length > 0) reporter(key)(`${key} has values that are not declared: ${extra.join(", ")}.`, true);
  }
  for (const kind of ["sequences", "views"] as const) {
    for (const [key, object] of Object.entries({ ...migrated[kind], ...declared[kind] })) {
      if ("isExisting" in object && object.isExisting) continue;
      const [{ found }] = await query("select to_regclass($1) is not null as found", [qualified(object)]);
      if (found) made[kind][key] ??= object;
      else delete made[kind][key];
      if (!found && key in declared[kind]) missing(key);
    }
  }
  return { made, differences };
}

interface Pair<T> {
  /** It is corrected in place. */
  readonly made: T;
  readonly wanted: T;
}

async function compareColumns(table: MadeTable, { made, wanted }: Pair<Table>, report: Report): Promise<void> {
  const label = (name: string): string => `${wanted.schema || "public"}.${wanted.name}.${name}`;
  for (const [name, column] of Object.entries({ ...made.columns, ...wanted.columns })) {
    const found = table.columns.find((each) => each.name === name);
    const isDeclared = Object.hasOwn(wanted.columns, name);
    if (!found) {
      delete made.columns[name];
      if (isDeclared) report(`The migrations do not create the column ${label(name)}.`);
    } else if (isDeclared) {
      if (!Object.hasOwn(made.columns, name)) made.columns[name] = structuredClone(column);
      const tell: Report = (message, harmless) => report(`${label(name)} ${message}.`, harmless);
      await compareColumn(table, found, { made: made.columns[name], wanted: column }, tell);
    }
  }
  for (const { name, notNull, default: value, identity, generated } of table.columns) {
    if (Object.hasOwn(wanted.columns, name) || generated) continue;
    if (notNull && value === null && !identity && !table.hasTriggers) {
      report(`${label(name)} is NOT NULL without a default, and is not declared, so every insert fails.`);
    } else if (!table.hasTriggers) report(`${label(name)} is made by the migrations, and is not declared.`, true);
  }
}

async function compareColumn(
  table: MadeTable,
  found: MadeColumn,
  { made, wanted }: Pair<Column>,
  report: Report,
): Promise<void> {
  const type = await table.typeOf(wanted);
  const isText = type === "text" && /(^|\.)citext$/.test(found.type);
  if (type === found.type || type === found.baseType || isText) {
    made.type = wanted.type;
    assign(made, "typeSchema", wanted.typeSchema);
  } else {
    report(`is declared as ${wanted.type}, and the migrations make it ${found.type}`);
    if (made.type === wanted.type) {
      made.type = found.type;
      delete made.typeSchema;
    }
  }
  if (table.isView) return;

  // The safe way to NOT NULL passes through such a check.
  const checked = wanted.notNull && !found.notNull &&
    table.parts.some(({ meaning }) => meaning.replaceAll('"', "") === `CHECK ((${found.name} IS NOT NULL))`);
  const isImplied = found.notNull && (table.primaryKey.includes(found.name) || found.identity);
  if (wanted.notNull === found.notNull || isImplied) made.notNull = wanted.notNull;
  else if (!checked) {
    made.notNull = found.notNull;
    const [declared, actual] = found.notNull ? ["nullable", "NOT NULL"] : ["NOT NULL", "nullable"];
    report(`is declared ${declared}, and the migrations make it ${actual}`);
  }

  for (const kind of ["generated", "identity"] as const) {
    if (wanted[kind] && found[kind]) made[kind] ??= wanted[kind];
    else if (!found[kind]) delete made[kind];
    if (wanted[kind] && !found[kind]) report(`is declared as ${kind}, and the migrations make it a plain column`);
  }
  if (found.generated || found.identity) return;
  if (/^(small|big)?serial$/.test(wanted.type)) {
    if (found.default === null) report(`is declared as ${wanted.type}, and the migrations give it no sequence`);
    return;
  }
  const value = wanted.default === undefined ? null : await table.defaultOf(wanted, found);
  if (value === found.default || (value && found.default && await table.agree(value, found.default, found))) {
    assign(made, "default", wanted.default);
  } else if (wanted.default === undefined) {
    report(`has the default ${found.default}, which is not declared`, true);
  } else {
    report(`is declared with the default ${wanted.default}, and the migrations give it ${found.default ?? "none"}`);
    assign(made, "default", found.default ?? undefined);
  }
}

async function compareParts(table: MadeTable, { made, wanted }: Pair<Table>, report: Report): Promise<void> {
  const label = `${wanted.schema || "public"}.${wanted.name}`;
  // PostgreSQL cuts a name at 63 bytes.
  const named = (name: string): boolean => table.parts.some((part) => part.name === name.slice(0, 63));
  const each = async <T>(
    what: string,
    [have = {}, want]: readonly [Record<string, T> | undefined, Record<string, T>],
    meaningOf: (part: T) => Promise<string | undefined>,
  ): Promise<void> => {
    for (const name of Object.keys(have)) if (!Object.hasOwn(want, name) && !named(name)) delete have[name];
    for (const [name, part] of Object.entries(want)) {
      const meaning = await meaningOf(part);
      if (table.parts.some((found) => found.meaning === meaning) && (meaning !== "policy" || named(name))) {
        if (named(name)) have[name] ??= part;
      } else if (named(name)) report(`The ${what} ${name} of ${label} is not as the migrations make it.`);
      else {
        delete have[name];
        report(`The migrations do not create the ${what} ${name} of ${label}.`);
      }
    }
  };
  await each("index", [made.indexes, wanted.indexes], (index) => table.index(index));
  await each("foreign key", [made.foreignKeys, wanted.foreignKeys], (key) => table.foreignKey(key));
  await each("check", [made.checkConstraints, wanted.checkConstraints], ({ value }) => table.check(value));
  await each("policy", [made.policies, wanted.policies], () => Promise.resolve("policy"));
  await each(
    "unique constraint",
    [made.uniqueConstraints, wanted.uniqueConstraints],
    ({ columns, nullsNotDistinct }) => table.unique(columns, nullsNotDistinct),
  );

  const key = Object.values(wanted.compositePrimaryKeys)[0]?.columns ??
    Object.values(wanted.columns).filter(({ primaryKey }) => primaryKey).map(({ name }) => name);
  if (key.toSorted().join() === table.primaryKey.toSorted().join()) {
    const [before] = Object.keys(made.compositePrimaryKeys);
    if (!before || !named(before)) made.compositePrimaryKeys = wanted.compositePrimaryKeys;
    for (const column of Object.values(made.columns)) column.primaryKey = !!wanted.columns[column.name]?.primaryKey;
  } else if (key.length === 0) report(`${label} has a primary key that is not declared.`, true);
  else {
    const actual = table.primaryKey.length > 0 ? `(${table.primaryKey.join(", ")})` : "none";
    report(`${label} is declared with the primary key (${key.join(", ")}), and the migrations give it ${actual}.`);
    if (table.primaryKey.length > 0) return;
    made.compositePrimaryKeys = {};
    for (const column of Object.values(made.columns)) column.primaryKey = false;
  }
}

/** A snapshot leaves out what is not set. */
function assign<K extends "default" | "typeSchema">(column: Column, key: K, value: Column[K]): void {
  if (value === undefined) delete column[key];
  else column[key] = value;
}
