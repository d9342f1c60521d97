import type { DescMethod } from "@bufbuild/protobuf";
import type { CallOptions, CallRequest, CallResult, Context } from "../../../mediator/declare/context.ts";
import { type OptionNames, refuseUnknown } from "../../../mediator/declare/options.ts";
import type { Origin } from "../../../mediator/dispatch/caller.ts";
import { isOfTheHop } from "../../../mediator/features/headers/hop.ts";
import type { Cancellation } from "../../../mediator/time/cancellation.ts";
import { type Duration, toMilliseconds } from "../../../mediator/time/duration.ts";
import type { Awaitable, Result } from "../../../mediator/values/result.ts";
import type { Authenticated } from "../identity.ts";

/** What the application's own code gets where it runs outside every module. */
export interface ApplicationContext extends Pick<Context, "log" | "use" | "signal"> {
  /** The one that `X-Tenant` names, or the default one. */
  readonly tenant: string;
  /** Calls any operation as another module would, so also an `internal` one. It has no caller. */
  readonly call: <M extends DescMethod>(
    method: M,
    request: CallRequest<M>,
    options?: CallOptions & { readonly tenant?: string },
  ) => CallResult<M>;
}

export interface ContextOptions {
  /** That of the calls. */
  readonly origin: Origin;
  readonly cancellation: Cancellation;
  /** Collects the tenants of the calls that are made and the tokens that are verified. */
  readonly visited?: Set<string>;
}

export type MakeContext = (options: ContextOptions) => ApplicationContext;

/** Give one of `header`, `cookie` and `scheme`. The host adds `settings`. */
export interface AuthenticatorOptions {
  /** Such as `"X-Api-Key"`. */
  readonly header?: string;
  readonly cookie?: string;
  /** Such as `"Token"`, for `Authorization: Token <credential>`. */
  readonly scheme?: string;
  /** How long a process remembers a caller that it has found. Default: not at all. */
  readonly cache?: Duration;
  /** Without an answer, the next authenticator is asked, and for `Bearer` Tenon's own check of tokens. */
  authenticate(credential: string, context: ApplicationContext): Awaitable<Result<Authenticated> | undefined | void>;
}

export interface Authenticator {
  readonly source: "header" | "cookie" | "scheme";
  /** In lower case, unless it is a cookie's. */
  readonly name: string;
  readonly cacheMs: number;
  readonly options: AuthenticatorOptions;
}

const OPTIONS: OptionNames<AuthenticatorOptions> = {
  header: true,
  cookie: true,
  scheme: true,
  cache: true,
  settings: true,
  authenticate: true,
};
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
/** These mean something else, and do not reach another process as they were sent. */
const TAKEN = /^(x-tenant|x-request-id|idempotency-key|traceparent|host|origin|user-agent|content-.*)$/i;

/** A way from a request's credential to a caller. List it in the application's `authenticators`. */
export function authenticator(options: AuthenticatorOptions): Authenticator {
  refuseUnknown("An authenticator", options, OPTIONS);
  const [source, ...more] = (["header", "cookie", "scheme"] as const).filter((each) => options[each] !== undefined);
  if (!source || more.length > 0) throw new TypeError("Give an authenticator one of header, cookie and scheme.");
  const given = options[source]!;
  const subject = `The authenticator of the ${source} ${JSON.stringify(given)}`;
  if (typeof given !== "string" || !TOKEN.test(given)) {
    throw new TypeError(`${subject} has no valid name. Use letters, digits, "-" and "_".`);
  }
  if (source === "header" && /^(authorization|cookie)$/i.test(given)) {
    throw new TypeError(`${subject} would take all of it. Name a scheme or a cookie in its place.`);
  }
  if (source === "header" && (isOfTheHop(given.toLowerCase()) || TAKEN.test(given))) {
    throw new TypeError(`${subject} names a header of Tenon or of the protocol. Choose another.`);
  }
  if (typeof options.authenticate !== "function") throw new TypeError(`${subject} needs an authenticate function.`);
  const cacheMs = options.cache === undefined ? 0 : toMilliseconds(options.cache);
  return { source, name: source === "cookie" ? given : given.toLowerCase(), cacheMs, options };
}
