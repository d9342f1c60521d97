import type { Claims } from "../gateway/identity/claims.ts";
import type { IssueOptions } from "../gateway/identity/token-service.ts";
import type { ConnectionInfo } from "../gateway/intake/router.ts";
import { refuseUnknown } from "../mediator/declare/options.ts";
import type { Application } from "./application.ts";
import { outsideCall, type OutsideCalls } from "./composition/outside-calls.ts";
import { launch, type Runtime, START_OPTIONS, type StartOptions } from "./composition/runtime.ts";
import type { Addresses } from "./listeners/listeners.ts";

export interface RunningApp extends OutsideCalls, AsyncDisposable {
  /** Serves GraphQL, Connect, gRPC-Web, routes and probes. It mounts in `Deno.serve`, `deno serve` or another framework. */
  readonly fetch: (request: Request, info?: ConnectionInfo) => Promise<Response>;
  issueToken(claims: Claims, options?: IssueOptions): Promise<string>;
  // For `users.map(app.issueToken)`, which also passes an index.
  issueToken(claims: Claims): Promise<string>;
  /** Opens `PORT` and `GRPC_PORT`. */
  listen(): Promise<Addresses>;
  /** Stops taking requests, waits for those that are running and for consumers, and closes everything. */
  stop(): Promise<void>;
}

/**
 * Checks an application, opens its databases, runs its modules' setup and starts its consumers. It opens no port.
 *
 * @throws StartupError
 */
export async function start(application: Application, options: StartOptions = {}): Promise<RunningApp> {
  refuseUnknown("start()", options, START_OPTIONS);
  return toRunningApp(await launch(application, options));
}

export function toRunningApp({ mediator, admission, tokens, fetch, listen, stop }: Runtime): RunningApp {
  return {
    fetch,
    call: outsideCall(mediator, admission),
    issueToken: (claims: Claims, options?: IssueOptions) => tokens.issue(claims, options),
    listen,
    stop,
    [Symbol.asyncDispose]: stop,
  };
}
