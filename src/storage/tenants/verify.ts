import { StartupError } from "../../mediator/declare/startup-error.ts";
import type { AdminQuery, Driver } from "../drivers/driver.ts";
import { alterPatiently, type Patience, takeAdminLock } from "../migrations/locks.ts";
import { isolationRepairs, type Repair } from "./isolation.ts";
import { grantRepairs, standInRole } from "./role.ts";
import { tenantTables } from "./tables.ts";

/**
 * Mends what keeps the tenants of these schemas from being apart, whoever has caused it.
 *
 * @throws StartupError if it cannot.
 */
export async function verifyIsolation(driver: Driver, schemas: readonly string[], patience: Patience): Promise<void> {
  const mended = await driver.administer((query) => mend(query, () => isolationRepairs(query, schemas), patience));
  for (const { problem } of mended) patience.log.warn("Tenants were not kept apart, and now are", { problem });
}

/**
 * Puts the driver's statements under row-level security, if there are tenant-scoped tables.
 *
 * @throws StartupError
 */
export async function enforceIsolation(driver: Driver, schemas: readonly string[], patience: Patience): Promise<void> {
  if ((await driver.administer((query) => tenantTables(query, schemas))).length === 0) return;
  const role = await standInRole(driver);
  if (!role) return;
  await driver.administer((query) => mend(query, () => grantRepairs(query, schemas, role), patience));
  await driver.assumeRole(role);
}

/** With nothing to mend it takes no lock, so a start does not wait for another process's migration. */
async function mend(query: AdminQuery, find: () => Promise<Repair[]>, patience: Patience): Promise<Repair[]> {
  if ((await find()).length === 0) return [];
  await takeAdminLock(query, patience.log);
  const repairs = await find();
  const causes = new Map<string, string>();
  for (const { problem, sql } of repairs) {
    await alterPatiently(query, sql, patience).catch((error) => causes.set(problem, error.message));
  }
  // A grant that this user may not give is only a warning to PostgreSQL.
  const left = await find();
  if (left.length === 0) return repairs;
  throw new StartupError(
    left.map(({ problem }) =>
      `Tenants cannot be kept apart: ${problem}, and mending that failed: ` +
      `${causes.get(problem) ?? "permission denied"}. Run "tenon migrate" as the user who owns the tables.`
    ),
  );
}
