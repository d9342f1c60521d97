import { authenticated, command, fail, internal, ok, query } from "@tenon/core";
import { and, desc, eq, lt, sql } from "drizzle-orm";
import * as v from "valibot";
import { IdentityService } from "../../gen/shop/identity/v1/identity_pb.ts";
import { ApiKeyId, Name, newApiKey, sha256 } from "./domain.ts";
import { inPerson } from "./in-person.ts";
import { endSession } from "./session-store.ts";
import { apiKeys, inUse, users } from "./tables.ts";

const NO_ACCOUNT = fail("NOT_FOUND", "USER_NOT_FOUND", "The token's user has no account here");
const NO_SUCH_KEY = fail("NOT_FOUND", "API_KEY_NOT_FOUND", "No such API key");
const REVOKED = fail("UNAUTHENTICATED", "TOKEN_REVOKED", "The API key has been revoked. Create another.");

export const createApiKey = command(IdentityService.method.createApiKey, {
  access: inPerson,
  rateLimit: { limit: 60, per: "1m", by: "caller" },
  input: v.object({ name: Name }),
  // A replay would need the key to be stored.
  idempotency: false,
  graphql: true,
  async handle({ name }, { caller, db, tenant }) {
    if (await db.$count(users, eq(users.id, caller.id)) === 0) return NO_ACCOUNT;
    const key = newApiKey(tenant);
    const [apiKey] = await db.insert(apiKeys)
      .values({ id: ApiKeyId.create(), userId: caller.id, name, hash: await sha256(key) })
      .returning();
    return ok({ key, apiKey });
  },
});

export const listApiKeys = query(IdentityService.method.listApiKeys, {
  access: authenticated,
  paging: { by: ["id"] },
  graphql: { name: "apiKeys" },
  async handle(_request, { caller, db, page }) {
    const found = await db.select().from(apiKeys)
      .where(and(eq(apiKeys.userId, caller.id), inUse, page.after && lt(apiKeys.id, page.after.id)))
      .orderBy(desc(apiKeys.id))
      .limit(page.limit);
    return ok({ apiKeys: found });
  },
});

export const revokeApiKey = command(IdentityService.method.revokeApiKey, {
  access: inPerson,
  input: v.object({ id: ApiKeyId.schema }),
  graphql: true,
  async handle({ id }, { caller, db }) {
    const [revoked] = await db.update(apiKeys).set({ revokedAt: sql`now()` })
      .where(and(eq(apiKeys.id, id), eq(apiKeys.userId, caller.id), inUse))
      .returning({ id: apiKeys.id });
    if (!revoked) return NO_SUCH_KEY;
    // For the processes that remember the key.
    await endSession(db, id);
    return ok({ id });
  },
});

export const checkApiKey = query(IdentityService.method.checkApiKey, {
  access: internal,
  async handle({ hash }, { db }) {
    const [found] = await db.select({ id: apiKeys.id, revokedAt: apiKeys.revokedAt, user: users }).from(apiKeys)
      .innerJoin(users, eq(users.id, apiKeys.userId))
      .where(eq(apiKeys.hash, hash));
    return !found ? NO_SUCH_KEY : found.revokedAt ? REVOKED : ok(found);
  },
});
