import {
  anyone,
  type Application,
  authenticator,
  command,
  defineApp,
  defineModule,
  fail,
  internal,
  notification,
  ok,
  on,
  policy,
  query,
  type RunningApp,
  Tokens,
} from "@tenon/core";
import { Accounts } from "../gen/accounts/v1/accounts_pb.ts";

declare module "@tenon/core" {
  interface CustomClaims {
    plan: "free" | "pro";
  }
}

export const paying = policy("paying", ({ caller }) => caller.claims?.plan === "pro");

export const ended: string[] = [];
export const misses: string[] = [];
const PinMissed = notification<{ id: string }>("PinMissed", { delivery: "afterCommit" });

const accounts = defineModule({
  name: "accounts",
  handlers: [
    command(Accounts.method.signIn, {
      access: anyone,
      async handle({ id, pin }, { use, publish, commitAndFail }) {
        const [user, sessionId] = [{ id }, `session of ${id}`];
        if (pin !== "1234") {
          await publish(PinMissed, { id });
          return commitAndFail(fail("UNAUTHENTICATED", "WRONG_PIN", "The PIN is wrong"));
        }
        const token = await use(Tokens).issue(user, { ttl: "15m", claims: { plan: "pro" }, session: sessionId });
        const link = await use(Tokens).issue(user, { purpose: "confirm-email", ttl: "2d" });
        return ok({ token, link });
      },
    }),
    on(PinMissed, ({ id }) => void misses.push(id)),
    command(Accounts.method.confirm, {
      access: anyone,
      async handle({ token }, { use }) {
        const verified = await use(Tokens).verify(token, { purpose: "confirm-email" });
        if (!verified.ok) return verified;
        return ok({ id: verified.value.id });
      },
    }),
    query(Accounts.method.findKey, {
      access: internal,
      handle: ({ key }) =>
        key === "good" ? ok({ keyId: "key 1", userId: "kim" }) : fail("NOT_FOUND", "KEY_NOT_FOUND", "No such key"),
    }),
    query(Accounts.method.listEnded, { access: internal, handle: () => ok({ sessions: ended }) }),
  ],
});

const apiKey = authenticator({
  header: "X-Api-Key",
  cache: "1m",
  async authenticate(key, { call }) {
    const found = await call(Accounts.method.findKey, { key });
    if (!found.ok) return found;
    const { userId, roles, keyId } = found.value;
    return ok({ id: userId, roles, session: keyId });
  },
});

const tokenScheme = authenticator({ scheme: "Token", authenticate: (token, { use }) => use(Tokens).verify(token) });

export const application: Application = defineApp({
  modules: [accounts],
  authenticators: [apiKey, tokenScheme],
  async revocations(since, { call }) {
    const ended = await call(Accounts.method.listEnded, { since });
    return ended.ok ? ended.value.sessions : ended;
  },
});

export async function ownerOf(app: Pick<RunningApp, "call">, key: string): Promise<string | undefined> {
  const found = await app.call(Accounts.method.findKey, { key }, { internal: true });
  return found.ok ? found.value.userId : undefined;
}
