import { StartupError } from "../../mediator/startup-error.ts";
import { type AdminQuery, type Driver, quoteName } from "../driver.ts";

// Row-level security keeps tenants apart. A table is tenant-scoped if a column defaults to `tenon.current_tenant()`.

const POLICY = "tenon_tenant";
const ROLE = "tenon_app";

interface TenantTable {
  /** Quoted and qualified. */
  readonly table: string;
  readonly name: string;
  readonly column: string;
  readonly isolated: boolean;
}

function tenantTables(query: AdminQuery, schema: string): Promise<TenantTable[]> {
  return query<TenantTable>(
    `select format('%I.%I', n.nspname, c.relname) as table, c.relname as name, quote_ident(a.attname) as column,
            c.relrowsecurity and c.relforcerowsecurity
              and exists (select from pg_policy where polrelid = c.oid and polname = '${POLICY}') as isolated
       from pg_attrdef d
       join pg_attribute a on a.attrelid = d.adrelid and a.attnum = d.adnum
       join pg_class c on c.oid = d.adrelid and c.relkind in ('r', 'p')
       join pg_namespace n on n.oid = c.relnamespace
      where n.nspname = $1 and pg_get_expr(d.adbin, d.adrelid) in ('tenon.current_tenant()', 'current_tenant()')`,
    [schema],
  );
}

/** Lets a migration see and alter all rows of the tables that it can reach. Other tables are not locked. */
export async function liftIsolation(query: AdminQuery, schema: string, sql: string): Promise<void> {
  // Through a view, a function or a trigger, it can reach a table that it does not name.
  const [{ indirect }] = await query(
    `select exists (select from pg_class where relnamespace = n.oid and relkind in ('v', 'm'))
         or exists (select from pg_proc where pronamespace = n.oid) as indirect
       from pg_namespace n where nspname = $1`,
    [schema],
  );
  for (const { table, name } of await tenantTables(query, schema)) {
    if (!indirect && !sql.toLowerCase().includes(name.toLowerCase())) continue;
    await query(`
      drop policy if exists ${POLICY} on ${table};
      drop policy if exists ${POLICY}_base on ${table};
      grant truncate on ${table} to current_user;
      alter table ${table} no force row level security, disable row level security`);
  }
}

export async function restoreIsolation(query: AdminQuery, schema: string): Promise<void> {
  for (const { table, column, isolated } of await tenantTables(query, schema)) {
    if (isolated) continue;
    // Restrictive, so that no policy of the module's own can widen it. That needs a permissive one beside it.
    // No policy applies to TRUNCATE, so the owner gives that right up.
    await query(`
      alter table ${table} enable row level security, force row level security;
      revoke truncate on ${table} from current_user;
      drop policy if exists ${POLICY} on ${table};
      drop policy if exists ${POLICY}_base on ${table};
      create policy ${POLICY}_base on ${table} using (true);
      create policy ${POLICY} on ${table} as restrictive using (${column} = tenon.current_tenant())`);
  }
  // A view reads with its owner's rights unless told otherwise, and the owner may be above row-level security.
  const views = await query<{ view: string }>(
    `select format('%I.%I', n.nspname, c.relname) as view from pg_class c join pg_namespace n on n.oid = c.relnamespace
      where n.nspname = $1 and c.relkind = 'v' and not 'security_invoker=true' = any (coalesce(c.reloptions, '{}'))`,
    [schema],
  );
  for (const { view } of views) await query(`alter view ${view} set (security_invoker = true)`);
}

/** A superuser is above row-level security, so with tenant-scoped tables its statements run under a plain role. */
export async function enforceIsolation(driver: Driver, schemas: readonly string[]): Promise<void> {
  const needsRole = await driver.administer(async (query) => {
    const [{ above }] = await query(
      "select rolsuper or rolbypassrls as above from pg_roles where rolname = current_user",
    );
    let scoped = false;
    for (const schema of schemas) scoped ||= (await tenantTables(query, schema)).length > 0;
    if (!above || !scoped) return false;
    // Roles belong to the whole server, where the lock of this database does not reach.
    // Since PostgreSQL 16, whoever creates a role is a member that may not act as it.
    await query(`
      do $$ declare
        needed text := case when current_setting('server_version_num')::int < 160000 then 'member' else 'set' end;
      begin
        if not exists (select from pg_roles where rolname = '${ROLE}') then create role ${ROLE} nologin; end if;
        if not pg_has_role('${ROLE}', needed) then grant ${ROLE} to current_user; end if;
      exception when duplicate_object or unique_violation then null; end $$`);
    for (const schema of schemas.map(quoteName)) {
      await query(`
        grant usage on schema ${schema} to ${ROLE};
        grant select, insert, update, delete on all tables in schema ${schema} to ${ROLE};
        grant execute on all routines in schema ${schema} to ${ROLE};
        grant usage, select on all sequences in schema ${schema} to ${ROLE}`);
    }
    return true;
  }).catch((cause) => {
    throw new StartupError([
      `The database user is above row-level security, and the role ${ROLE} cannot stand in for it: ${cause?.message}. ` +
      "Connect as a user without BYPASSRLS.",
    ], { cause });
  });
  if (needsRole) await driver.assumeRole(ROLE);
}
