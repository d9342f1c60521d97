import type { AdminQuery } from "../drivers/driver.ts";
import { liftIsolation } from "./isolation.ts";
import { IN_SCHEMAS, type TenantTable } from "./tables.ts";

// Running code knows its tables by name. A name that showed each tenant its own rows must not come to show all of them.

/** Names that were tenant-scoped and are free now, since a later transaction or migration may fill one. */
export const VACATED_TABLE = "\ncreate table tenon.vacated_names (name text primary key);";

/** A table or a view. Its names are quoted. */
export interface Relation {
  readonly id: string;
  readonly table: string;
  readonly owner: string;
  readonly isTable: boolean;
  /** Whether it is a tenant-scoped table or a view that reads one. Null for a view that reads no table. */
  readonly scoped: boolean | null;
}

export function listRelations(
  query: AdminQuery,
  schemas: readonly string[],
  tables: readonly TenantTable[],
): Promise<Relation[]> {
  return query<Relation>(
    `with recursive reads (reader, source) as (
       select c.oid, c.oid from pg_class c join pg_namespace n on n.oid = c.relnamespace
        where ${IN_SCHEMAS} and c.relkind in ('r', 'p', 'v', 'm', 'f')
       union
       select reader, d.refobjid from reads
         join pg_class v on v.oid = source and v.relkind = 'v' join pg_rewrite w on w.ev_class = v.oid
         join pg_depend d on d.classid = 'pg_rewrite'::regclass and d.objid = w.oid and d.refclassid = 'pg_class'::regclass)
     select c.oid::text as id, format('%I.%I', n.nspname, c.relname) as table, c.relowner::regrole::text as owner,
            c.relkind <> 'v' as "isTable", bool_or(source = any ($2::text::oid[])) filter (where s.relkind <> 'v') as scoped
       from reads join pg_class c on c.oid = reader join pg_namespace n on n.oid = c.relnamespace
       join pg_class s on s.oid = source
      group by 1, 2, 3, 4 order by 4 desc, 2`,
    [JSON.stringify(schemas), `{${tables.map(({ id }) => id).join()}}`],
  );
}

/**
 * Judges what a transaction has made of the relations that were tenant-scoped. `mayShare` is for one that no older code
 * runs beside.
 *
 * @throws Error if running instances would see the rows of all tenants.
 */
export async function refuseExposure(
  query: AdminQuery,
  { before, after }: Record<"before" | "after", readonly Relation[]>,
  mayShare: boolean,
): Promise<void> {
  const scoped = before.filter(({ scoped }) => scoped);
  const vacated = (await query<{ name: string }>("select name from tenon.vacated_names")).map(({ name }) => name);
  const names = new Set([...vacated, ...scoped.map(({ table }) => table)]);
  for (const relation of after) {
    const wasScoped = scoped.some(({ id }) => id === relation.id);
    if (relation.scoped === false && (wasScoped || names.has(relation.table))) {
      if (!mayShare) {
        throw new Error(
          `without a tenant column that has its default, ${relation.table} would show running instances the rows of ` +
            'all tenants. If that is meant, add the line "-- tenon: breaking"',
        );
      }
      if (wasScoped && relation.isTable) await query(liftIsolation(relation));
    }
    if (relation.scoped !== null) names.delete(relation.table);
  }
  const free = [...names].filter((name) => !mayShare || vacated.includes(name));
  if (free.join() === vacated.join()) return;
  await query("delete from tenon.vacated_names");
  await query("insert into tenon.vacated_names select jsonb_array_elements_text($1::text::jsonb)", [
    JSON.stringify(free),
  ]);
}
