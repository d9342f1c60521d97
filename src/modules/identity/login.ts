import { anyone, fail, ok, query, verifyPassword } from "@tenon/core";
import { eq } from "drizzle-orm";
import * as v from "valibot";
import { IdentityService } from "../../gen/shop/identity/v1/identity_pb.ts";
import { Email, normalizeEmail, OfferedPassword, SessionId } from "./domain.ts";
import { issueTokens, setSessionCookie } from "./session-tokens.ts";
import { users } from "./tables.ts";

// A query, since it writes nothing and should hold no transaction while it hashes.
export const login = query(IdentityService.method.login, {
  access: anyone,
  rateLimit: {
    limit: 10,
    per: "1m",
    count: "failures",
    by: ({ email }, { address }) => `${address} ${normalizeEmail(email)}`,
  },
  concurrency: 4,
  input: v.object({ email: Email, password: v.pipe(OfferedPassword, v.nonEmpty()), cookie: v.boolean() }),
  graphql: { as: "mutation" },
  async handle({ email, password, cookie }, { db, use, cookies }) {
    const [user] = await db.select().from(users).where(eq(users.email, email));
    if (!await verifyPassword(password, user?.passwordHash)) {
      return fail("UNAUTHENTICATED", "BAD_CREDENTIALS", "The email address or the password is wrong");
    }
    const session = SessionId.create();
    if (cookie) await setSessionCookie({ use, cookies }, user, session);
    return ok({ user, ...await issueTokens({ use }, user, { session }) });
  },
});
