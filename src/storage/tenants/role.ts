import { StartupError } from "../../mediator/declare/startup-error.ts";
import { type AdminQuery, type Driver, quoteName } from "../drivers/driver.ts";
import type { Repair } from "./isolation.ts";
import { IN_SCHEMAS } from "./tables.ts";

// A superuser, or a user with BYPASSRLS, is above row-level security. Its statements run under a plain role instead.

const ROLE = "tenon_app";

/**
 * The role that stands in for the driver's user, made if need be. None if that user needs none. Roles belong to the
 * whole server, and since PostgreSQL 16 only a role's maker can hand it out, so a second user gets one of its own.
 */
export async function standInRole(driver: Driver): Promise<string | undefined> {
  const run = <Row>(sql: string, ...params: string[]): Promise<Row[]> => driver.write({ sql, params }) as never;
  const [{ above, user, needed }] = await run<{ above: boolean; user: string; needed: string }>(
    // Since version 16, whoever creates a role is a member that may not act as it.
    `select rolsuper or rolbypassrls as above, session_user::text as user,
            case when current_setting('server_version_num')::int < 160000 then 'member' else 'set' end as needed
       from pg_roles where rolname = current_user`,
  );
  if (!above) return undefined;
  const find = async (role: string): Promise<{ name: string; usable: boolean; above: boolean } | undefined> =>
    (await run<never>(
      `select rolname::text as name, pg_has_role(session_user, oid, $2) as usable, rolsuper or rolbypassrls as above
         from pg_roles where rolname = $1::text::name`,
      role,
      needed,
    ))[0];

  let cause: Error | undefined;
  // Another process may be doing the same, so what counts is the state afterwards.
  const attempt = (sql: string): Promise<unknown> => run(sql).catch((error) => cause = error);
  const own = `${ROLE}_${user}`;
  for (const role of await find(own) ? [own] : [ROLE, own]) {
    if (!await find(role)) await attempt(`create role ${quoteName(role)} nologin`);
    // By name, since CURRENT_USER here crashes some of Supabase's servers.
    if ((await find(role))?.usable === false) await attempt(`grant ${quoteName(role)} to ${quoteName(user)}`);
    const found = await find(role);
    if (found?.usable && !found.above) return found.name;
    if (found?.above) cause = new Error(`${found.name} is above it too`);
  }
  throw new StartupError([
    `The database user is above row-level security, and the role ${ROLE} cannot stand in for it: ${cause?.message}. ` +
    "Connect as a user without BYPASSRLS.",
  ], { cause });
}

/**
 * The rights in these schemas that a stand-in lacks: `role`, and every other one that this database has let in.
 * Only what this connection may grant is listed, except for the use of a schema.
 */
export async function grantRepairs(query: AdminQuery, schemas: readonly string[], role = ""): Promise<Repair[]> {
  const roles = await query<{ id: string }>(
    `select r.oid::text as id from pg_roles r
      where r.rolname = $1
         or (r.rolname = '${ROLE}' or r.rolname in (select ('${ROLE}_' || rolname)::name from pg_roles))
            and r.oid in (select (aclexplode(nspacl)).grantee from pg_namespace where nspname = 'tenon')`,
    [role],
  );
  if (roles.length === 0) return [];
  const rows = await query<{ role: string; rights: string; object: string }>(
    `with roles as (select unnest($2::text::oid[]) as oid),
     schemas as (select n.oid, n.nspname from pg_namespace n where ${IN_SCHEMAS})
     select r.oid::regrole::text as role, 'usage' as rights, format('schema %I', n.nspname) as object
       from roles r, schemas n
      where not has_schema_privilege(r.oid, n.oid, 'usage')
         or n.nspname = 'tenon' and not exists (
              select from pg_namespace, aclexplode(nspacl) where pg_namespace.oid = n.oid and grantee = r.oid)
     union all
     select r.oid::regrole::text, string_agg(each, ', '), format('table %I.%I', n.nspname, c.relname)
       from roles r, schemas n join pg_class c on c.relnamespace = n.oid, unnest('{select,insert,update,delete}'::text[]) each
      where c.relkind in ('r', 'p', 'v', 'm', 'f') and not has_table_privilege(r.oid, c.oid, each)
        and has_table_privilege(c.oid, each || ' with grant option')
      group by 1, 3
     union all
     select r.oid::regrole::text, 'usage, select', format('sequence %I.%I', n.nspname, c.relname)
       from roles r, schemas n join pg_class c on c.relnamespace = n.oid
      where case when c.relkind = 'S' then not has_sequence_privilege(r.oid, c.oid, 'usage')
                                           and has_sequence_privilege(c.oid, 'usage with grant option') end
     union all
     select r.oid::regrole::text, 'execute', format('routine %s', p.oid::regprocedure)
       from roles r, schemas n join pg_proc p on p.pronamespace = n.oid
      where not has_function_privilege(r.oid, p.oid, 'execute') and has_function_privilege(p.oid, 'execute with grant option')`,
    [JSON.stringify(schemas), `{${roles.map(({ id }) => id).join()}}`],
  );
  return rows.map(({ role, rights, object }) => ({
    problem: `the role ${role} lacks rights on the ${object}`,
    sql: `grant ${rights} on ${object} to ${role}`,
  }));
}
