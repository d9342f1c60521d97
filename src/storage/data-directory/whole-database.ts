import type { AdminQuery } from "../drivers/driver.ts";

// What a copy of a whole database needs from PostgreSQL's catalogs. Every name is quoted and qualified.

export interface Table {
  readonly name: string;
  /** Those that are not computed, joined by commas. */
  readonly columns: string;
  readonly pages: number;
  /** Whether row-level security binds its owner too. */
  readonly forced: boolean;
}

const NAME = "format('%I.%I', n.nspname, c.relname)";
const RELATIONS = `pg_class c join pg_namespace n
  on n.oid = c.relnamespace and n.nspname !~ '^pg_' and n.nspname <> 'information_schema'`;

/** The tables that hold rows: partitions and not their parent, and no migration ledger. */
export function listTables(query: AdminQuery): Promise<Table[]> {
  return query<Table>(`
    select ${NAME} as name, c.relforcerowsecurity as forced,
           (pg_relation_size(c.oid) / current_setting('block_size')::int)::int as pages,
           (select string_agg(quote_ident(attname), ', ' order by attnum) from pg_attribute
             where attrelid = c.oid and attnum > 0 and not attisdropped and attgenerated = '') as columns
      from ${RELATIONS} where c.relkind = 'r' and c.relname <> 'tenon_migrations'
       and (n.nspname, c.relname) not in (('tenon', 'compatible_migrations'), ('tenon', 'migration_steps')) order by 1`);
}

export async function listSequences(query: AdminQuery): Promise<string[]> {
  const rows = await query<{ name: string }>(`select ${NAME} as name from ${RELATIONS} where c.relkind = 'S'`);
  return rows.map(({ name }) => name);
}

/** In the order in which they were made, so that each comes after those that it reads. */
export async function refreshViews(query: AdminQuery): Promise<void> {
  const views = await query<{ name: string }>(
    `select ${NAME} as name from ${RELATIONS} where c.relkind = 'm' order by c.oid`,
  );
  for (const { name } of views) await query(`refresh materialized view ${name}`);
}

/**
 * Lets the owner load rows as they are, in any order and for every tenant, and needs no superuser for it. Triggers do
 * not fire, since the rows already show their effects. The function that it gives puts all back, and checks foreign keys.
 */
export async function suspendRules(query: AdminQuery, tables: readonly string[]): Promise<() => Promise<void>> {
  const rules = await query<{ name: string; off: string; on: string }>(
    `with chosen as (select ${NAME} as name, c.oid, c.relforcerowsecurity from ${RELATIONS}
                      where ${NAME} in (select jsonb_array_elements_text($1::text::jsonb))
                         or c.oid in (select pg_partition_ancestors(jsonb_array_elements_text($1::text::jsonb)::regclass)))
     select name, 'no force row level security' as off, 'force row level security' as on
       from chosen where relforcerowsecurity
     union all
     select name, format('disable trigger %I', tgname),
            format('enable %s trigger %I', case tgenabled when 'A' then 'always' end, tgname)
       from chosen join pg_trigger on tgrelid = chosen.oid where not tgisinternal and tgenabled in ('O', 'A')
     union all
     select name, format('drop constraint %I', conname),
            format('add constraint %I %s', conname, pg_get_constraintdef(k.oid))
       from chosen join pg_constraint k on conrelid = chosen.oid
      where (contype = 'f' or not convalidated) and conparentid = 0 and coninhcount = 0`,
    [JSON.stringify(tables)],
  );
  for (const { name, off } of rules) await query(`alter table ${name} ${off}`);
  return async () => {
    // A table with deferred checks outstanding cannot be altered.
    await query("set constraints all immediate");
    for (const { name, on } of rules.toReversed()) await query(`alter table ${name} ${on}`);
  };
}
