import { type Database, fail, type ReadDatabase } from "@tenon/core";
import { and, eq, inArray, isNull, lt, sql } from "drizzle-orm";
import { SESSION_DAYS } from "./domain.ts";
import { stampOf } from "./session-tokens.ts";
import { sessions, type User, users } from "./tables.ts";

export const SESSION_ENDED = fail("UNAUTHENTICATED", "TOKEN_REVOKED", "The session has ended. Sign in again.");

// The database's clock, which all instances share.
const now = sql`now()`;
const isOpen = isNull(sessions.endedAt);

/** Nobody if the session has ended, or the account or its password is gone. */
export async function userOfSession(
  db: ReadDatabase,
  { session, userId, stamp }: { session: string; userId: string; stamp?: string },
): Promise<User | undefined> {
  const [found] = await db.select({ user: users }).from(users)
    .leftJoin(sessions, eq(sessions.id, session))
    .where(and(eq(users.id, userId), isOpen));
  return found && await stampOf(found.user) === stamp ? found.user : undefined;
}

/** Moves an open session on to a generation from the one before. Of several that try, one succeeds. */
export async function advanceSession(db: Database, id: string, generation: number): Promise<boolean> {
  const advanced = await db.insert(sessions).values({ id, generation })
    .onConflictDoUpdate({
      target: sessions.id,
      set: { generation, changedAt: now },
      setWhere: and(eq(sessions.generation, generation - 1), isOpen),
    })
    .returning({ id: sessions.id });
  await prune(db);
  return advanced.length > 0;
}

export async function endSession(db: Database, id: string): Promise<void> {
  await db.insert(sessions).values({ id, endedAt: now })
    .onConflictDoUpdate({ target: sessions.id, set: { endedAt: now, changedAt: now }, setWhere: isOpen });
  await prune(db);
}

/** Drops a few rows whose tokens have all expired. Each write drops more than it adds, so no job is needed. */
async function prune(db: Database): Promise<void> {
  const expired = db.select({ id: sessions.id }).from(sessions)
    .where(lt(sessions.changedAt, sql`now() - make_interval(days => ${SESSION_DAYS + 1})`))
    .orderBy(sessions.changedAt)
    .limit(10)
    .for("update", { skipLocked: true });
  await db.delete(sessions).where(inArray(sessions.id, expired));
}
