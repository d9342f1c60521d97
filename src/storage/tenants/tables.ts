import type { AdminQuery } from "../drivers/driver.ts";

export const POLICY = "tenon_tenant";

/** For SQL in which `n` is a schema, and `$1` a JSON array of names. */
export const IN_SCHEMAS = "n.nspname in (select jsonb_array_elements_text($1::text::jsonb))";

/** A table with a column that defaults to `tenon.current_tenant()`, and the state of its row-level security. */
export interface TenantTable {
  readonly id: string;
  /** Quoted and qualified. */
  readonly table: string;
  readonly name: string;
  /** These two are quoted. */
  readonly column: string;
  readonly owner: string;
  readonly forced: boolean;
  readonly truncatable: boolean;
  readonly hasBasePolicy: boolean;
  /** Whom Tenon's policy lets through. A policy that is missing or changed is `"unknown"`. */
  readonly admits: "tenant" | "tenant and migrations" | "unknown";
}

interface Row extends Omit<TenantTable, "admits"> {
  readonly tree: string | null;
  readonly position: number;
  readonly tenantFunction: string;
  readonly migratingFunction: string | null;
}

const functionId = (name: string): string =>
  `(select p.oid::text from pg_proc p where p.proname = '${name}' and p.pronamespace = to_regnamespace('tenon'))`;

/** Takes no lock on a table, so it does not wait for a migration. `pg_get_expr` would, if it were given the table. */
export async function tenantTables(query: AdminQuery, schemas: readonly string[]): Promise<TenantTable[]> {
  const rows = await query<Row>(
    `select distinct on (c.oid) c.oid::text as id, format('%I.%I', n.nspname, c.relname) as table, c.relname as name,
            quote_ident(a.attname) as column, a.attnum as position, c.relowner::regrole::text as owner,
            c.relrowsecurity and c.relforcerowsecurity as forced,
            exists (select from aclexplode(coalesce(c.relacl, acldefault('r', c.relowner)))
                     where grantee = c.relowner and privilege_type = 'TRUNCATE') as truncatable,
            exists (select from pg_policy where polrelid = c.oid and polname = '${POLICY}_base') as "hasBasePolicy",
            (select polqual::text from pg_policy
              where polrelid = c.oid and polname = '${POLICY}' and not polpermissive and polcmd = '*'
                and polroles = '{0}' and polwithcheck is null) as tree,
            ${functionId("current_tenant")} as "tenantFunction", ${functionId("migrating")} as "migratingFunction"
       from pg_attrdef d
       join pg_attribute a on a.attrelid = d.adrelid and a.attnum = d.adnum
       join pg_class c on c.oid = d.adrelid and c.relkind in ('r', 'p')
       join pg_namespace n on n.oid = c.relnamespace
      where ${IN_SCHEMAS}
        and case when a.attgenerated = '' then replace(pg_get_expr(d.adbin, 0), '"', '') end
            in ('tenon.current_tenant()', 'current_tenant()')
      order by c.oid, a.attnum desc`,
    [JSON.stringify(schemas)],
  );
  return rows.map((row) => ({ ...row, admits: readPolicy(row) }));
}

/** The operators, columns and functions of a stored expression, and every node of another kind. */
const PARTS = /(?<=:(?:boolop|opno|varattno|funcid) )\w+|(?<=\{)(?!BOOLEXPR|OPEXPR|VAR|FUNCEXPR|RELABELTYPE)\w+/g;
const TEXT_EQUALS = 98;

function readPolicy({ tree, position, tenantFunction, migratingFunction }: Row): TenantTable["admits"] {
  const parts = tree?.match(PARTS)?.join(" ") ?? "";
  // A column of another type than text is cast first.
  const ofTenant = `${TEXT_EQUALS}( \\d+)? ${position} ${tenantFunction}`;
  if (new RegExp(`^${ofTenant}$`).test(parts)) return "tenant";
  return new RegExp(`^or ${ofTenant} ${migratingFunction}$`).test(parts) ? "tenant and migrations" : "unknown";
}
