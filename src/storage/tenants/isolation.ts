import type { AdminQuery } from "../drivers/driver.ts";
import { IN_SCHEMAS, POLICY, type TenantTable, tenantTables } from "./tables.ts";

// Row-level security keeps tenants apart. Switching it off for a migration would lock the table, and would expose its
// rows if the migration committed. So it stays on, and a migration that is not above it passes through the policy.

/**
 * `tenon.migrating()` is true on a connection that has set `tenon.migrating`. An `or` in a policy would keep every
 * query from the tenant's index, so the setting is read through a function that claims to be immutable: the planner
 * then drops the `or` everywhere else. It is read again at run time, in case a plan outlives its migration.
 */
export const MIGRATING_FUNCTIONS = `
create function tenon.planned_while_migrating() returns boolean language sql immutable parallel safe
  return coalesce(current_setting('tenon.migrating', true), '') = 'on';
create function tenon.migrating() returns boolean language sql stable parallel safe
  return tenon.planned_while_migrating() and current_setting('tenon.migrating', true) = 'on';
grant execute on function tenon.planned_while_migrating(), tenon.migrating() to public;`;

/** Something that is not as it must be, and the SQL that mends it. */
export interface Repair {
  readonly problem: string;
  readonly sql: string;
}

/** Whether row-level security binds this connection, and policies can let its migrations through. */
async function needsPassage(query: AdminQuery): Promise<boolean> {
  const [{ needs }] = await query<{ needs: boolean }>(`
    select not (rolsuper or rolbypassrls)
           and exists (select from pg_proc where proname = 'migrating' and pronamespace = to_regnamespace('tenon'))
           as needs
      from pg_roles where rolname = current_user`);
  return needs;
}

/** Restrictive, so that no policy of the module's own can widen it. That needs a permissive one beside it. */
function writePolicies({ table, column }: TenantTable, passage: boolean): string {
  return `
    alter table ${table} enable row level security, force row level security;
    drop policy if exists ${POLICY} on ${table};
    drop policy if exists ${POLICY}_base on ${table};
    create policy ${POLICY}_base on ${table} using (true);
    create policy ${POLICY} on ${table} as restrictive
      using (${column}::text = tenon.current_tenant()${passage ? " or tenon.migrating()" : ""})`;
}

/** What keeps the tenants of these schemas from being apart. Finding it locks nothing. */
export async function isolationRepairs(
  query: AdminQuery,
  schemas: readonly string[],
  known?: readonly TenantTable[],
): Promise<Repair[]> {
  const tables = known ?? await tenantTables(query, schemas);
  if (tables.length === 0) return [];
  const repairs: Repair[] = [];
  let passage: boolean | undefined;
  for (const each of tables) {
    const { table, owner, forced, truncatable, hasBasePolicy, admits } = each;
    if (!forced || !hasBasePolicy || admits === "unknown") {
      const problem = `row-level security on ${table} is ${forced ? "not as Tenon wrote it" : "off"}`;
      repairs.push({ problem, sql: writePolicies(each, passage ??= await needsPassage(query)) });
    }
    // No policy applies to TRUNCATE, so the owner gives that right up.
    if (truncatable) {
      repairs.push({ problem: `${table} can be truncated`, sql: `revoke truncate on ${table} from ${owner}` });
    }
  }
  // A view reads with its owner's rights unless told otherwise, and the owner may be above row-level security.
  const views = await query<{ view: string }>(
    `select format('%I.%I', n.nspname, c.relname) as view from pg_class c join pg_namespace n on n.oid = c.relnamespace
      where ${IN_SCHEMAS} and c.relkind = 'v' and not exists (
        select from pg_options_to_table(c.reloptions) where option_name = 'security_invoker' and option_value ~* '^(t|on|y|1)')`,
    [JSON.stringify(schemas)],
  );
  for (const { view } of views) {
    const problem = `the view ${view} reads with its owner's rights`;
    repairs.push({ problem, sql: `alter view ${view} set (security_invoker = true)` });
  }
  return repairs;
}

/** For each table that would hide rows from this connection's migrations, SQL that changes that for good. */
export async function passages(query: AdminQuery, schema: string): Promise<string[]> {
  const tables = await needsPassage(query) ? await tenantTables(query, [schema]) : [];
  return tables.filter(({ admits }) => admits !== "tenant and migrations").map((table) => writePolicies(table, true));
}

/** Takes row-level security off a table. Mend that before the commit, unless the table is to be shared. */
export function liftIsolation({ table, owner }: Pick<TenantTable, "table" | "owner">): string {
  return `
    alter table ${table} no force row level security, disable row level security;
    drop policy if exists ${POLICY} on ${table};
    drop policy if exists ${POLICY}_base on ${table};
    grant truncate on ${table} to ${owner}`;
}
