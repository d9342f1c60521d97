// What every process of the shop runs to find out who is calling. It reaches this module through its contract only.
import { type Application, authenticator, ok, Tokens } from "@tenon/core";
import { IdentityService } from "../../gen/shop/identity/v1/identity_pb.ts";
import { sha256, tenantOfApiKey } from "./domain.ts";
import { COOKIE } from "./session-tokens.ts";

export const sessionCookie = authenticator({
  cookie: COOKIE,
  cache: "1m",
  async authenticate(cookie, { use, call }) {
    const verified = await use(Tokens).verify(cookie, { purpose: "cookie" });
    if (!verified.ok) return verified;
    const { id, tenant, session, expiresAt, claims } = verified.value;
    const request = { session, userId: id, stamp: claims?.stamp };
    const checked = await call(IdentityService.method.checkSession, request, { tenant });
    return checked.ok ? ok({ id, roles: checked.value.user!.roles, tenant, session, expiresAt }) : checked;
  },
});

export const apiKeyHeader = authenticator({
  header: "X-Api-Key",
  cache: "1m",
  async authenticate(key, { call }) {
    const tenant = tenantOfApiKey(key);
    if (!tenant) return;
    const checked = await call(IdentityService.method.checkApiKey, { hash: await sha256(key) }, { tenant });
    if (!checked.ok) return checked;
    const { id, user } = checked.value;
    return ok({ id: user!.id, roles: user!.roles, tenant, session: id, claims: { apiKey: id } });
  },
});

export const endedSessions: Application["revocations"] = async (since, { call }) => {
  const ended = await call(IdentityService.method.listEndedSessions, { since });
  return ended.ok ? ended.value.ids : ended;
};
