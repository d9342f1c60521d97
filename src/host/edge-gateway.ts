import { connectOverFetch } from "../gateway/rpc/call/fetch-connection.ts";
import { StartupError } from "../mediator/declare/startup-error.ts";
import { MemoryStore } from "../mediator/dispatch/key-value.ts";
import { formatJson } from "../mediator/observe/log-format.ts";
import { Logger } from "../mediator/observe/log.ts";
import type { Application } from "./application.ts";
import { compose } from "./composition/compose.ts";
import { planApplication } from "./composition/plan.ts";
import type { Gateway } from "./composition/transports.ts";
import { isDapr } from "./settings/dapr.ts";
import type { Variables } from "./settings/environment.ts";
import { remoteSetting } from "./settings/topology.ts";
import { listenerTls, namesGiven, peerTls } from "./tls/options.ts";

export interface EdgeOptions {
  /** The header in which the platform names the client's address, such as `cf-connecting-ip`. */
  readonly addressHeader?: string;
}

/** What a worker exports. */
export interface EdgeWorker {
  fetch(
    request: Request,
    env: Readonly<Record<string, unknown>>,
    context?: { waitUntil?(work: Promise<unknown>): void },
  ): Promise<Response>;
}

/** An application's gateway with every module remote. It starts at the first request, which brings the settings. */
export function edgeGateway(
  application: Application,
  { addressHeader = "cf-connecting-ip" }: EdgeOptions = {},
): EdgeWorker {
  let gateway: Gateway | undefined;
  return {
    fetch(request, env, context) {
      // Other bindings than text are not settings.
      gateway ??= create(
        application,
        Object.fromEntries(Object.entries(env).filter(([, value]) => typeof value === "string")) as Variables,
      );
      const hostname = request.headers.get(addressHeader) ?? undefined;
      const response = gateway.fetch(request, { remoteAddr: { hostname } });
      // A worker drops the promises of a request whose client has left, which would then count as in flight for good.
      context?.waitUntil?.(response);
      return response;
    },
  };
}

function create(application: Application, variables: Variables): Gateway {
  const plan = planApplication(application, { TENON_ENV: "production", ...variables, TENON_MODULES: "none" }, {
    edge: true,
  });
  const { settings, topology } = plan;
  const problems = [...topology.remotes].filter(([, urls]) => urls.some(({ protocol }) => protocol.startsWith("grpc")))
    .map(([module]) => `${remoteSetting(module)} must be an http(s) URL at the edge, where there is no native gRPC.`);
  for (const [module, urls] of topology.remotes) {
    if (urls.some(isDapr)) {
      problems.push(`${remoteSetting(module)} must be an http(s) URL at the edge, which has no sidecar.`);
    }
  }
  if (settings.TENON_GRAPHQL_ALLOW_LIST) {
    problems.push("The edge has no files. Unset TENON_GRAPHQL_ALLOW_LIST, or use a gateway on Deno.");
  }
  const tls = [listenerTls(settings), peerTls(settings)].flatMap((given) => given ? namesGiven(given) : []);
  if (tls.length > 0) {
    problems.push(`At the edge, TLS is the platform's. Unset ${tls.join(" and ")}, or use a gateway on Deno.`);
  }
  if (problems.length > 0) throw new StartupError(problems);
  return compose(application, plan, {
    log: new Logger((record) => console.log("%s", formatJson(record)), settings.TENON_LOG_LEVEL),
    dial: (url, maxBytes) => connectOverFetch(url, maxBytes),
    store: new MemoryStore({ cacheBytes: 1, counters: 1 }),
    extensions: {},
    provisions: [],
    compression: [],
    dependencies: { vital: {}, other: {} },
    secrets: { jwt: settings.JWT_SECRET, service: settings.TENON_SERVICE_SECRET },
  }).gateway;
}
