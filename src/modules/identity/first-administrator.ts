import {
  type CommandContext,
  Environment,
  fail,
  hashPassword,
  ok,
  type Result,
  settings,
  verifyPassword,
} from "@tenon/core";
import { arrayContains, eq } from "drizzle-orm";
import * as v from "valibot";
import { ADMIN_ROLES, Email, Password, UserId } from "./domain.ts";
import { users } from "./tables.ts";

export const AdminSettings = settings({ ADMIN_EMAIL: v.optional(Email), ADMIN_PASSWORD: v.optional(Password) });

/** Makes the administrator that the settings describe. Without them, development gets one with a random password. */
export async function ensureAdministrator({ db, use, log, tenant }: CommandContext): Promise<Result> {
  const { ADMIN_EMAIL, ADMIN_PASSWORD } = use(AdminSettings);
  const { development } = use(Environment);
  if (!development && Boolean(ADMIN_EMAIL) !== Boolean(ADMIN_PASSWORD)) {
    return fail("FAILED_PRECONDITION", "ADMIN_INCOMPLETE", "Set both ADMIN_EMAIL and ADMIN_PASSWORD, or neither.");
  }
  if (!ADMIN_EMAIL && !ADMIN_PASSWORD) {
    if (await db.$count(users, arrayContains(users.roles, ["admin"])) > 0) return ok();
    if (!development) {
      return ok(log.warn("The shop has no administrator. Set ADMIN_EMAIL and ADMIN_PASSWORD.", { tenant }));
    }
  }

  const email = ADMIN_EMAIL ?? "admin@example.com";
  const [existing] = await db.select().from(users).where(eq(users.email, email));
  if (existing && !existing.roles.includes("admin")) {
    // Anyone can register any address, so promoting the account would hand the shop to whoever did.
    return fail(
      "ALREADY_EXISTS",
      "EMAIL_TAKEN",
      `${email} is a customer's account. Set ADMIN_EMAIL to another address.`,
    );
  }
  if (existing && (!ADMIN_PASSWORD || await verifyPassword(ADMIN_PASSWORD, existing.passwordHash))) return ok();

  const password = ADMIN_PASSWORD ?? crypto.getRandomValues(new Uint8Array(12)).toHex();
  const passwordHash = await hashPassword(password);
  if (existing) {
    await db.update(users).set({ passwordHash }).where(eq(users.id, existing.id));
    return ok();
  }
  const created = await db.insert(users)
    .values({ id: UserId.create(), email, name: "Administrator", passwordHash, roles: [...ADMIN_ROLES] })
    .onConflictDoNothing()
    .returning();
  if (created.length > 0 && !ADMIN_PASSWORD) {
    log.warn("Created an administrator. The password is shown only this once.", { tenant, email, password });
  }
  return ok();
}
