import { fail, internal, ok, query } from "@tenon/core";
import { eq } from "drizzle-orm";
import * as v from "valibot";
import { IdentityService } from "../../gen/shop/identity/v1/identity_pb.ts";
import { UserId } from "./domain.ts";
import { users } from "./tables.ts";

export const getUser = query(IdentityService.method.getUser, {
  access: internal,
  input: v.object({ id: UserId.schema }),
  async handle({ id }, { db }) {
    const [user] = await db.select().from(users).where(eq(users.id, id));
    return user ? ok({ user }) : fail("NOT_FOUND", "USER_NOT_FOUND", "No such user");
  },
});
