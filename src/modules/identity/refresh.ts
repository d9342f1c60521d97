import { anyone, command, fail, ok, Tokens } from "@tenon/core";
import * as v from "valibot";
import { IdentityService } from "../../gen/shop/identity/v1/identity_pb.ts";
import { advanceSession, endSession, SESSION_ENDED, userOfSession } from "./session-store.ts";
import { issueTokens } from "./session-tokens.ts";

const REUSED = fail(
  "UNAUTHENTICATED",
  "REFRESH_TOKEN_REUSED",
  "This refresh token has been used before, so its session has ended. Sign in again.",
);

export const refresh = command(IdentityService.method.refresh, {
  access: anyone,
  rateLimit: { limit: 600, per: "1m", by: "address" },
  input: v.object({ refreshToken: v.pipe(v.string(), v.trim(), v.nonEmpty(), v.maxLength(8192)) }),
  // A replay would need the tokens to be stored.
  idempotency: false,
  graphql: true,
  async handle({ refreshToken }, { db, use, commitAndFail }) {
    const verified = await use(Tokens).verify(refreshToken, { purpose: "refresh" });
    if (!verified.ok) return verified;
    const { id: userId, session, claims } = verified.value;
    const user = session && await userOfSession(db, { session, userId, stamp: claims?.stamp });
    if (!user) return SESSION_ENDED;

    const generation = (claims?.generation ?? 0) + 1;
    if (await advanceSession(db, session, generation)) {
      return ok(await issueTokens({ use }, user, { session, generation }));
    }
    // Two parties have held this token, and nothing tells which of them is the user.
    await endSession(db, session);
    return commitAndFail(REUSED);
  },
});
