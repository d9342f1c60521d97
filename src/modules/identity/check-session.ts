import { internal, ok, query } from "@tenon/core";
import { IdentityService } from "../../gen/shop/identity/v1/identity_pb.ts";
import { SESSION_ENDED, userOfSession } from "./session-store.ts";

export const checkSession = query(IdentityService.method.checkSession, {
  access: internal,
  async handle(request, { db }) {
    const user = await userOfSession(db, request);
    return user ? ok({ user }) : SESSION_ENDED;
  },
});
