import type { DescMethod } from "@bufbuild/protobuf";
import type { Claims } from "../gateway/identity/claims.ts";
import type { IssueOptions } from "../gateway/identity/token-service.ts";
import type { ConnectionInfo } from "../gateway/intake/router.ts";
import type { CallOptions, CallRequest, CallResult } from "../mediator/declare/context.ts";
import { answersWithStream } from "../mediator/declare/operation.ts";
import { refuseUnknown } from "../mediator/declare/options.ts";
import { APPLICATION, type Caller, DEFAULT_TENANT } from "../mediator/dispatch/caller.ts";
import type { Application } from "./application.ts";
import { launch, type Runtime, START_OPTIONS, type StartOptions } from "./composition/runtime.ts";
import type { Addresses } from "./listeners/listeners.ts";

export interface RunningApp extends AsyncDisposable {
  /** Serves GraphQL, Connect, gRPC-Web and the probes. It mounts in `Deno.serve`, `deno serve` or another framework. */
  readonly fetch: (request: Request, info?: ConnectionInfo) => Promise<Response>;
  /** Calls an operation as any caller, with no token and no socket: as a client would, or with `internal` as a module. */
  call<M extends DescMethod>(
    method: M,
    request: CallRequest<M>,
    options?: CallOptions & { readonly caller?: Caller; readonly tenant?: string; readonly internal?: boolean },
  ): CallResult<M>;
  issueToken(claims: Claims, options?: IssueOptions): Promise<string>;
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
    call(method, request, { caller, tenant = DEFAULT_TENANT, internal, ...options } = {}) {
      const module = internal ? APPLICATION : undefined;
      const call = (): unknown =>
        mediator.call(method, request, {
          ...options,
          origin: { requestId: crypto.randomUUID(), tenant, caller, module },
        });
      const admitted = async (): Promise<unknown> =>
        admission.enter() ?? await Promise.try(call).finally(admission.leave);
      // The mediator answers with a stream or a promise as the method's kind says.
      return (answersWithStream(method) ? call() : admitted()) as never;
    },
    issueToken: (claims, options) => tokens.issue(claims, options),
    listen,
    stop,
    [Symbol.asyncDispose]: stop,
  };
}
