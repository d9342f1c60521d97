import { command, fail, ok } from "@tenon/core";
import { IdentityService } from "../../gen/shop/identity/v1/identity_pb.ts";
import { inPerson } from "./in-person.ts";
import { endSession } from "./session-store.ts";
import { COOKIE } from "./session-tokens.ts";

const NO_SESSION = fail(
  "FAILED_PRECONDITION",
  "NO_SESSION",
  "This token belongs to no session, so it stays good until it expires. Discard it.",
);

export const logout = command(IdentityService.method.logout, {
  access: inPerson,
  // A replay for another of the user's sessions would leave that one open.
  idempotency: false,
  graphql: { result: "ended" },
  async handle(_request, { caller, db, cookies }) {
    if (!caller.session) return NO_SESSION;
    await endSession(db, caller.session);
    cookies.delete(COOKIE);
    return ok({ ended: true });
  },
});
