import { type AdminQuery, quoteName } from "../../storage/drivers/driver.ts";
import type { Column, ForeignKey, Index, Named } from "./snapshots.ts";

export interface MadeColumn {
  readonly name: string;
  readonly type: string;
  /** What a domain is made of. */
  readonly baseType: string | null;
  readonly notNull: boolean;
  readonly default: string | null;
  readonly generated: boolean;
  readonly identity: boolean;
}

/** An index or a constraint. Two with the same `meaning` do the same, whatever their names. */
export interface MadePart {
  readonly name: string;
  readonly meaning: string;
}

const COLUMNS = `
  select attname as name, format_type(atttypid, atttypmod) as type, attnotnull or typnotnull as "notNull",
    case when typtype = 'd' then format_type(typbasetype, typtypmod) end as "baseType",
    pg_get_expr(adbin, adrelid) as default, attgenerated <> '' as generated, attidentity <> '' as identity
  from pg_attribute join pg_type on pg_type.oid = atttypid
    left join pg_attrdef on adrelid = attrelid and adnum = attnum
  where attrelid = to_regclass($1) and attnum > 0 and not attisdropped order by attnum`;

// Without what is added by hand since Drizzle cannot say it: collations, included columns, deferral and NOT VALID.
const PARTS = `
  select relname as name, concat_ws(' ', case when indisunique then 'unique' end, amname,
      array(select pg_get_indexdef(indexrelid, n, true) || case when indoption[n - 1] & 1 = 1 then ' desc' else '' end
        from generate_series(1, indnkeyatts) n),
      pg_get_expr(indpred, indrelid), case when indnullsnotdistinct then 'nulls not distinct' end) as meaning
  from pg_index join pg_class on pg_class.oid = indexrelid join pg_am on pg_am.oid = relam
  where indrelid = to_regclass($1)
  union all
  select conname, regexp_replace(pg_get_constraintdef(oid), ' (NOT VALID|DEFERRABLE|INITIALLY DEFERRED|MATCH FULL)', '', 'g')
  from pg_constraint where conrelid = to_regclass($1) and contype in ('c', 'f')
  union all
  select polname, 'policy' from pg_policy where polrelid = to_regclass($1)`;

const PROBE = "tenon_probe";

export function qualified({ schema, name }: Named): string {
  return `${quoteName(schema || "public")}.${quoteName(name)}`;
}

/**
 * A table that migrations have made. SQL has many spellings for one thing, so a declaration is compared by adding it
 * to the table, reading how PostgreSQL spells it, and undoing that. The answer is undefined where it cannot be added.
 */
export class MadeTable {
  private constructor(
    private readonly query: AdminQuery,
    private readonly name: string,
    readonly columns: readonly MadeColumn[],
    readonly parts: readonly MadePart[],
    readonly primaryKey: readonly string[],
    readonly hasTriggers: boolean,
    /** A view can stand in for a table, and has no more than its columns' names and types. */
    readonly isView: boolean,
  ) {}

  static async read(query: AdminQuery, table: Named): Promise<MadeTable | undefined> {
    const name = qualified(table);
    const [found] = await query<{ key: string[]; triggers: boolean; view: boolean }>(
      `select relkind not in ('r', 'p') as view,
        exists (select from pg_trigger where tgrelid = c.oid and not tgisinternal) as triggers,
        array(select attname::text from pg_constraint join pg_attribute on attrelid = conrelid and attnum = any(conkey)
          where conrelid = c.oid and contype = 'p') as key
      from pg_class c where oid = to_regclass($1)`,
      [name],
    );
    if (!found) return undefined;
    const [columns, parts] = [await query<MadeColumn>(COLUMNS, [name]), await query<MadePart>(PARTS, [name])];
    return new MadeTable(query, name, columns, parts, found.key, found.triggers, found.view);
  }

  async typeOf({ type, typeSchema }: Column): Promise<string | undefined> {
    const [, name, dimensions] = /^(.*?)((?:\[\d*\])*)$/s.exec(type)!;
    const quoted = `${typeSchema ? `${quoteName(typeSchema)}.` : ""}${quoteName(name)}${dimensions}`;
    const add = (spelling: string): Promise<MadeColumn | undefined> =>
      this.#probe(COLUMNS, `create temp table ${PROBE} (${PROBE} ${spelling})`, PROBE);
    return ((typeSchema ? undefined : await add(type)) ?? await add(quoted))?.type;
  }

  async defaultOf({ default: value }: Column, { type }: MadeColumn): Promise<string | null | undefined> {
    const sql = `create temp table ${PROBE} (${PROBE} ${type} default ${value})`;
    return (await this.#probe<MadeColumn>(COLUMNS, sql, PROBE))?.default;
  }

  /** Whether two defaults give one value, as `now()` and `CURRENT_TIMESTAMP` do, or `0` and `'0'`. */
  async agree(one: string, other: string, { type }: MadeColumn): Promise<boolean> {
    const sql = `select (${one})::${type}::text = (${other})::${type}::text as same`;
    return await this.query<{ same: boolean }>(sql, []).then(([{ same }]) => same, () => false);
  }

  index({ columns, isUnique, method, where }: Index): Promise<string | undefined> {
    const keys = columns.map(({ expression, isExpression, asc, opclass = "" }) =>
      `${isExpression ? expression : quoteName(expression)} ${opclass} ${asc ? "" : "desc"}`
    );
    return this.#meaning(
      `create ${isUnique ? "unique" : ""} index ${PROBE} on ${this.name} using ${method} (${keys})` +
        (where ? ` where ${where}` : ""),
    );
  }

  unique(columns: readonly string[], nullsNotDistinct: boolean): Promise<string | undefined> {
    return this.#constraint(`unique ${nullsNotDistinct ? "nulls not distinct" : ""} (${columns.map(quoteName)})`);
  }

  check(condition: string): Promise<string | undefined> {
    return this.#constraint(`check (${condition}) not valid`);
  }

  foreignKey(key: ForeignKey): Promise<string | undefined> {
    const target = qualified({ schema: key.schemaTo ?? "public", name: key.tableTo });
    return this.#constraint(
      `foreign key (${key.columnsFrom.map(quoteName)}) references ${target} (${key.columnsTo.map(quoteName)}) ` +
        `on delete ${key.onDelete ?? "no action"} on update ${key.onUpdate ?? "no action"}`,
    );
  }

  #constraint(definition: string): Promise<string | undefined> {
    return this.#meaning(`alter table ${this.name} add constraint ${PROBE} ${definition}`);
  }

  async #meaning(sql: string): Promise<string | undefined> {
    return (await this.#probe<MadePart>(PARTS, sql, this.name))?.meaning;
  }

  async #probe<Row extends { name: string }>(read: string, sql: string, table: string): Promise<Row | undefined> {
    await this.query("begin");
    try {
      if (!await this.query(sql, []).then(() => true, () => false)) return undefined;
      return (await this.query<Row>(read, [table])).find(({ name }) => name === PROBE);
    } finally {
      await this.query("rollback");
    }
  }
}
