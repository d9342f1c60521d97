import { statingLengths } from "../../gateway/dapr/answer-length.ts";
import { daprTransports, type Subscriber } from "../../gateway/dapr/subscriber.ts";
import { federationOf } from "../../gateway/graphql/federation/options.ts";
import { type GraphqlEndpointOptions, graphqlTransport } from "../../gateway/graphql/serve/endpoint.ts";
import type { Intake } from "../../gateway/intake/intake.ts";
import { createRouter, type Fetch } from "../../gateway/intake/router.ts";
import { toolsOf } from "../../gateway/mcp/tools.ts";
import { mcpTransport } from "../../gateway/mcp/transport.ts";
import { openApiTransport } from "../../gateway/openapi/transport.ts";
import { PathTable } from "../../gateway/paths/table.ts";
import { type PathHandler, pathTransport } from "../../gateway/paths/transport.ts";
import { type Probe, probeTransport } from "../../gateway/probes/probes.ts";
import { restHandlers } from "../../gateway/rest/serve.ts";
import { unknownPaths } from "../../gateway/rest/unknown-paths.ts";
import { routeHandlers, routeTable } from "../../gateway/routes/route-table.ts";
import { createTunnel } from "../../gateway/routes/tunnel/receive.ts";
import { createRpcEndpoint, type RpcEndpoint, type RpcOptions } from "../../gateway/rpc/serve/endpoint.ts";
import { rpcTransport } from "../../gateway/rpc/serve/fetch.ts";
import type { Application } from "../application.ts";
import { hasSidecar } from "../settings/dapr.ts";
import { mcpOptionsOf } from "./mcp.ts";
import { ownPaths } from "./paths.ts";
import type { Plan } from "./plan.ts";

export interface Gateway {
  /** All that the HTTP port serves. */
  readonly fetch: Fetch;
  /** For a listener that can carry native gRPC. */
  readonly rpc: RpcEndpoint;
  /** Where a gateway can be replaced: keeps the one that `rpc` is from open, until the function returned is called. */
  hold?(): () => void;
}

export type GatewayPlatform =
  & Pick<RpcOptions, "compression">
  & Partial<Pick<GraphqlEndpointOptions, "graphiql" | "upgrade" | "allowList">>
  & { readonly subscriber?: Subscriber };

/** The list of transports, each with its own settings. */
export function createGateway(
  intake: Intake,
  { application, plan, platform, probe, fallback }: {
    application: Application;
    plan: Plan;
    platform: GatewayPlatform;
    probe: Probe;
    fallback: Fetch | undefined;
  },
): Gateway {
  const { settings } = plan;
  const graphql = graphqlTransport(intake, {
    schemas: plan.schemas.byVersion,
    defaultVersion: plan.defaultVersion,
    plugins: application.graphql?.plugins,
    tracing: federationOf(application.graphql)?.tracing ?? false,
    limits: {
      tokens: settings.TENON_GRAPHQL_MAX_TOKENS,
      depth: settings.TENON_GRAPHQL_MAX_DEPTH,
      aliases: settings.TENON_GRAPHQL_MAX_ALIASES,
      cost: settings.TENON_GRAPHQL_MAX_COST,
      batch: settings.TENON_GRAPHQL_MAX_BATCH,
      answerBytes: settings.TENON_MAX_RESPONSE_BYTES,
    },
    maxDeferred: settings.TENON_GRAPHQL_MAX_DEFERRED,
    socketLimits: {
      operations: settings.TENON_GRAPHQL_MAX_SOCKET_OPERATIONS,
      unsentBytes: settings.TENON_GRAPHQL_MAX_UNSENT_BYTES,
    },
    cacheBytes: settings.TENON_GRAPHQL_CACHE_BYTES,
    direct: settings.TENON_DIRECT_PATHS,
    allowList: platform.allowList,
    graphiql: platform.graphiql,
    upgrade: platform.upgrade,
  });
  const hasRoutes = intake.httpRoutes.length > 0;
  const routes = routeTable(intake);
  const tools = toolsOf(intake.routes);
  const rpc = createRpcEndpoint(intake, {
    compression: platform.compression,
    reflection: plan.development,
    direct: settings.TENON_DIRECT_PATHS,
    tunnel: hasRoutes ? createTunnel(intake, routes, settings.TENON_MAX_RESPONSE_BYTES) : undefined,
    // Only a process that checks credentials itself can answer a gateway that does not.
    tools: plan.authenticates ? tools : undefined,
    isReady: async () => (await probe("ready", { report: false })).ok,
  });
  const overRpc = hasSidecar(settings) ? statingLengths(rpcTransport(rpc)) : rpcTransport(rpc);
  const transports = [graphql, probeTransport(probe), { ...overRpc, serves: rpc.has }];
  const dapr = platform.subscriber && daprTransports(intake, platform.subscriber, fallback !== undefined);
  if (dapr) transports.push(dapr.own);
  if (tools.length > 0) transports.push(mcpTransport(intake, mcpOptionsOf(tools, application, plan)));
  const hasRest = plan.rest.length > 0;
  if (hasRoutes || hasRest) {
    const table = new PathTable<PathHandler>();
    for (const each of [...routeHandlers(intake), ...restHandlers(intake, plan.rest, plan.defaultVersion)]) {
      table.add(each);
    }
    const reservedFor = ownPaths(application.modules);
    const isReserved = (path: string): boolean => reservedFor(path) !== undefined;
    transports.push(pathTransport(intake, table, { isReserved, passesOn: fallback !== undefined }));
  }
  if (hasRest && (plan.development || application.openapi?.public !== false)) {
    const build = async (version?: number) => (await import("./openapi.ts")).documentOf(application, settings, version);
    transports.push(openApiTransport(intake, build));
  }
  if (dapr) transports.push(dapr.stray);
  if (hasRest && !fallback) transports.push(unknownPaths(intake));
  // RPC also says that there is no such path, in the protocol of the request.
  if (!fallback) transports.push(overRpc);
  return { fetch: createRouter(intake, transports, fallback), rpc };
}
