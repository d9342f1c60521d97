import { anyone, fail, ok, query, Tokens, verifyPassword } from "@tenon/core";
import { eq } from "drizzle-orm";
import * as v from "valibot";
import { IdentityService } from "../../gen/shop/identity/v1/identity_pb.ts";
import { Email, normalizeEmail, OfferedPassword } from "./domain.ts";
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
  input: v.object({ email: Email, password: v.pipe(OfferedPassword, v.nonEmpty()) }),
  graphql: { as: "mutation" },
  async handle({ email, password }, { db, use }) {
    const [user] = await db.select().from(users).where(eq(users.email, email));
    if (!await verifyPassword(password, user?.passwordHash)) {
      return fail("UNAUTHENTICATED", "BAD_CREDENTIALS", "The email address or the password is wrong");
    }
    return ok({ user, token: await use(Tokens).issue(user) });
  },
});
