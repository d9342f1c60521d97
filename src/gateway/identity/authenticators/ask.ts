import { LRUCache } from "lru-cache";
import type { Origin } from "../../../mediator/dispatch/caller.ts";
import { Cancellation } from "../../../mediator/time/cancellation.ts";
import { type Awaitable, fail, internalError, isResult, ok, type Result } from "../../../mediator/values/result.ts";
import { type Authenticated, BAD_IDENTITY, type Identity, toIdentity } from "../identity.ts";
import type { Authenticator, MakeContext } from "./authenticator.ts";

/** Nothing where the authenticator does not know the credential. */
export type Answer = Result<Identity> | undefined;

export type Ask = (authenticator: Authenticator, credential: string, origin: Origin) => Awaitable<Answer>;

const EXPIRED = fail("UNAUTHENTICATED", "TOKEN_EXPIRED", "The credential has expired. Sign in again.");
/** What a look-up says of a credential that it does not find, or whose tenant does not exist. */
const NOT_KNOWN = /^(NOT_FOUND|INVALID_ARGUMENT) | TENANT_UNKNOWN$/;

/** Runs authenticators within a time limit, and remembers the callers of those that have a `cache`. */
export function asking(makeContext: MakeContext, limits: { timeoutMs: number; cacheBytes: number }): Ask {
  // Refusals are not kept, so that made-up credentials cannot push out real ones.
  const known = new LRUCache<string, { answer: Result<Identity>; until: number }>({
    maxSize: limits.cacheBytes,
    sizeCalculation: ({ answer }, key) => key.length + JSON.stringify(answer).length,
  });
  const running = new Map<string, Promise<Answer>>();
  const numbers = new Map<Authenticator, number>();

  const run = async ({ source, name, options }: Authenticator, credential: string, origin: Origin): Promise<Answer> => {
    const cancellation = new Cancellation({ timeoutMs: limits.timeoutMs });
    const unwatch = cancellation.watch();
    const visited = new Set<string>();
    const context = makeContext({ origin, cancellation, visited });
    try {
      const given = await cancellation.race(Promise.resolve(options.authenticate(credential, context)));
      const late = cancellation.check();
      if (late) context.log.warn("An authenticator took longer than TENON_TIMEOUT", { [source]: name });
      return late ?? toAnswer(given, visited);
    } catch (error) {
      context.log.error("An authenticator threw", { [source]: name, error });
      return internalError(origin.requestId);
    } finally {
      unwatch();
    }
  };

  return (authenticator, credential, origin) => {
    if (authenticator.cacheMs === 0) return run(authenticator, credential, origin);
    if (!numbers.has(authenticator)) numbers.set(authenticator, numbers.size);
    const key = `${numbers.get(authenticator)} ${origin.tenant} ${credential}`;
    const [kept, now] = [known.get(key), Date.now()];
    if (kept && now < kept.until) return kept.answer;
    let asked = running.get(key);
    if (!asked) {
      asked = run(authenticator, credential, origin).then((answer) => {
        running.delete(key);
        if (!answer?.ok) return answer;
        const until = Math.min(now + authenticator.cacheMs, answer.value.caller.expiresAt ?? Infinity);
        return (known.set(key, { answer, until }), answer);
      });
      running.set(key, asked);
    }
    return asked;
  };
}

function toAnswer(given: unknown, visited: ReadonlySet<string>): Answer {
  if (given === undefined || given === null) return undefined;
  if (!isResult(given)) throw new TypeError("authenticate must return ok({ id }), a failure or nothing.");
  if (!given.ok) return NOT_KNOWN.test(`${given.failure.code} ${given.failure.reason}`) ? undefined : given;
  // A row has null for what is not set, and a message has "".
  const who = Object.fromEntries(Object.entries(Object(given.value)).filter(([, value]) => (value ?? "") !== ""));
  // A caller who was found in one tenant must not become one of the default tenant by an omission.
  if (who.tenant === undefined && visited.size > 1) {
    throw new TypeError(`authenticate has looked into the tenants ${[...visited].join(", ")}. Return the caller's.`);
  }
  // `toIdentity` checks each member.
  const identity = toIdentity({ tenant: [...visited][0], ...who } as Authenticated);
  if (!identity) throw new TypeError(`${BAD_IDENTITY}.`);
  return (identity.caller.expiresAt ?? Infinity) <= Date.now() ? EXPIRED : ok(identity);
}
