import type { ApplicationContext, ContextOptions } from "../../gateway/identity/authenticators/authenticator.ts";
import { TENANT_NAME, UNKNOWN_TENANT } from "../../gateway/identity/identity.ts";
import { Signer, Tokens, tokensOf } from "../../gateway/identity/tokens.ts";
import type { Dependency } from "../../mediator/declare/dependency.ts";
import { answersWithStream } from "../../mediator/declare/operation.ts";
import { APPLICATION } from "../../mediator/dispatch/caller.ts";
import type { Mediator } from "../../mediator/dispatch/mediator.ts";
import { flattenStream } from "../../mediator/dispatch/streams.ts";

export function applicationContext(mediator: Mediator, options: ContextOptions): ApplicationContext {
  const { origin, cancellation, visited } = options;
  const log = mediator.log.with({ requestId: origin.requestId });
  const signal = cancellation.signalFor({ log });
  // Here a token of any tenant is good, since the tenant is what is being found out.
  const tokens = (): unknown => tokensOf(mediator.use(Signer), origin.tenant, (tenant) => (visited?.add(tenant), true));
  return {
    tenant: origin.tenant,
    log,
    signal,
    use: <T>(dependency: Dependency<T>) => dependency as unknown === Tokens ? tokens() as T : mediator.use(dependency),
    // The mediator answers with a stream or a promise as the method's kind says.
    call(method, request, { tenant: named = origin.tenant, ...options } = {}) {
      // It may well have come from the credential.
      const tenant = named.toLowerCase();
      if (!TENANT_NAME.test(tenant)) {
        const refusal = Promise.resolve(UNKNOWN_TENANT);
        return (answersWithStream(method) ? flattenStream(() => refusal) : refusal) as never;
      }
      visited?.add(tenant);
      return mediator.call(method, request, {
        ...options,
        signal: options.signal ? AbortSignal.any([signal, options.signal]) : signal,
        origin: { ...origin, tenant, module: APPLICATION },
      }) as never;
    },
  };
}
