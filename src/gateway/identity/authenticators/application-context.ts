import type { Dependency } from "../../../mediator/declare/dependency.ts";
import type { Origin } from "../../../mediator/dispatch/caller.ts";
import type { Mediator } from "../../../mediator/dispatch/mediator.ts";
import { TENANT_NAME, UNKNOWN_TENANT } from "../identity.ts";
import { Signer, Tokens, tokensOf } from "../tokens.ts";
import type { ApplicationContext } from "./authenticator.ts";

/** `origin` is that of the calls, and `signal` ends them. */
export function applicationContext(mediator: Mediator, origin: Origin, signal: AbortSignal): ApplicationContext {
  return {
    tenant: origin.tenant,
    log: mediator.log.with({ requestId: origin.requestId }),
    // Here a token of any tenant is good, since the tenant is what is being found out.
    use: <T>(dependency: Dependency<T>) =>
      dependency as unknown === Tokens ? tokensOf(mediator.use(Signer), undefined) as T : mediator.use(dependency),
    call(method, request, { tenant = origin.tenant, ...options } = {}) {
      // It may well have come from the credential.
      const answer = TENANT_NAME.test(tenant)
        ? mediator.call(method, request, { signal, ...options, origin: { ...origin, tenant } })
        : Promise.resolve(UNKNOWN_TENANT);
      // The mediator answers with a stream or a promise as the method's kind says.
      return answer as never;
    },
  };
}
