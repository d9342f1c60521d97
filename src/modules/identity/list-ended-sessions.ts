import { type Timestamp, timestampDate } from "@bufbuild/protobuf/wkt";
import { internal, ok, query } from "@tenon/core";
import { gte } from "drizzle-orm";
import * as v from "valibot";
import { IdentityService } from "../../gen/shop/identity/v1/identity_pb.ts";
import { sessions } from "./tables.ts";

export const listEndedSessions = query(IdentityService.method.listEndedSessions, {
  access: internal,
  input: v.object({ since: v.pipe(v.custom<Timestamp>(Boolean), v.transform(timestampDate)) }),
  async handle({ since }, { db }) {
    const ended = await db.select({ id: sessions.id }).from(sessions).where(gte(sessions.endedAt, since));
    return ok({ ids: ended.map(({ id }) => id) });
  },
});
