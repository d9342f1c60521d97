import { anyone, command, fail, hashPassword, ok } from "@tenon/core";
import * as v from "valibot";
import { IdentityService } from "../../gen/shop/identity/v1/identity_pb.ts";
import { CUSTOMER_ROLES, Email, Name, Password, SessionId, UserId } from "./domain.ts";
import { issueTokens } from "./session-tokens.ts";
import { users } from "./tables.ts";

export const register = command(IdentityService.method.register, {
  access: anyone,
  rateLimit: { limit: 30, per: "1m", by: "address" },
  concurrency: 2,
  input: v.object({ email: Email, password: Password, name: Name }),
  // A replay would need the tokens to be stored.
  idempotency: false,
  graphql: true,
  async handle({ email, password, name }, { db, use }) {
    const passwordHash = await hashPassword(password);
    const [user] = await db.insert(users)
      .values({ id: UserId.create(), email, name, passwordHash, roles: [...CUSTOMER_ROLES] })
      .onConflictDoNothing()
      .returning();
    if (!user) return fail("ALREADY_EXISTS", "EMAIL_TAKEN", "An account with this email address exists already");
    return ok({ user, ...await issueTokens({ use }, user, { session: SessionId.create() }) });
  },
});
