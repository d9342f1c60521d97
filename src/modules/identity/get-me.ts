import { authenticated, fail, ok, query } from "@tenon/core";
import { eq } from "drizzle-orm";
import { IdentityService } from "../../gen/shop/identity/v1/identity_pb.ts";
import { users } from "./tables.ts";

export const getMe = query(IdentityService.method.getMe, {
  access: authenticated,
  graphql: { name: "me", result: "user" },
  async handle(_request, { caller, db }) {
    const [user] = await db.select().from(users).where(eq(users.id, caller.id));
    return user ? ok({ user }) : fail("NOT_FOUND", "USER_NOT_FOUND", "The token's user has no account here");
  },
});
