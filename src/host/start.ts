import type { DescMethod } from "@bufbuild/protobuf";
import { compressionGzip } from "@connectrpc/connect-node";
import { createGateway, type Gateway, type GatewayOptions } from "../gateway/gateway.ts";
import { createIdentify } from "../gateway/identify.ts";
import { type Claims, Signer, TokenService } from "../gateway/tokens.ts";
import { type Caller, DEFAULT_TENANT } from "../mediator/caller.ts";
import type { CallOptions, CallRequest, CallResult } from "../mediator/context.ts";
import { provide, type Provision } from "../mediator/dependency.ts";
import { formatJson, formatReadable } from "../mediator/log-format.ts";
import { Logger, type LogSink } from "../mediator/log.ts";
import { Mediator } from "../mediator/mediator.ts";
import { sleep } from "../mediator/sleep.ts";
import { developmentSecret } from "../storage/data-directory.ts";
import { databaseExtensions } from "../storage/database.ts";
import { isReachable, openStorage } from "../storage/open.ts";
import { readAllowList } from "./allow-list.ts";
import type { Application } from "./application.ts";
import { dial } from "./dial.ts";
import type { Variables } from "./environment.ts";
import { renderGraphiql } from "./graphiql.ts";
import { type Addresses, listen, type Listeners } from "./listeners.ts";
import { planApplication } from "./plan.ts";
import { Network } from "./remote-urls.ts";
import type { HostSettings } from "./settings.ts";
import { runSetup } from "./setup.ts";

export interface StartOptions {
  /** Default: the process's environment variables. */
  readonly env?: Variables;
  /** Default: standard output, as JSON in production and as readable lines in development. */
  readonly log?: LogSink;
  readonly provide?: readonly Provision[];
}

export interface RunningApp extends AsyncDisposable {
  /** Serves GraphQL, Connect, gRPC-Web and the probes. */
  readonly fetch: Gateway["fetch"];
  /** Calls an operation as a client would, as any caller, with no token and no socket. */
  call<M extends DescMethod>(
    method: M,
    request: CallRequest<M>,
    options?: CallOptions & { readonly caller?: Caller; readonly tenant?: string },
  ): CallResult<M>;
  issueToken(claims: Claims): Promise<string>;
  /** Opens `PORT` and `GRPC_PORT`. */
  listen(): Promise<Addresses>;
  /** Stops taking requests, waits for running and detached work, and closes everything. */
  stop(): Promise<void>;
  readonly log: Logger;
  /** For people: the database in use, if any. */
  readonly database: string | undefined;
  readonly development: boolean;
}

/**
 * Checks an application, opens and migrates its database, and runs its modules' setup. It opens no port.
 *
 * @throws StartupError
 */
export async function start(application: Application, options: StartOptions = {}): Promise<RunningApp> {
  const { modules } = application;
  const { settings, schemas, defaultVersion, provisions } = planApplication(
    application,
    options.env ?? Deno.env.toObject(),
  );
  const development = settings.TENON_ENV === "development";
  const format = development ? formatReadable : formatJson;
  const log = new Logger(options.log ?? ((record) => console.log("%s", format(record))), settings.TENON_LOG_LEVEL);
  for (const notice of schemas.notices) log.warn(notice);
  const allowList = settings.TENON_GRAPHQL_ALLOW_LIST
    ? await readAllowList(settings.TENON_GRAPHQL_ALLOW_LIST)
    : undefined;

  await using cleanup = new AsyncDisposableStack();
  const storage = await openStorage({
    modules,
    log,
    databaseUrl: settings.DATABASE_URL,
    poolSize: settings.DATABASE_POOL_SIZE,
    dataDir: settings.TENON_DATA_DIR,
    redisUrl: settings.REDIS_URL,
    redisPrefix: settings.REDIS_PREFIX,
    cacheBytes: settings.TENON_CACHE_BYTES,
  }, cleanup);
  const tokens = await createTokenService(application, settings, log);
  const mediator = new Mediator({
    modules,
    log,
    behaviors: application.behaviors ?? [],
    publishHooks: application.publishHooks ?? [],
    provisions: [
      provide(Signer, tokens),
      provide(Network, { dial, log }),
      ...provisions,
      ...application.provide ?? [],
      ...options.provide ?? [],
    ],
    timeoutMs: settings.TENON_TIMEOUT,
    logPayloads: settings.TENON_LOG_PAYLOADS,
    store: storage.store,
    idempotency: storage.idempotency,
    extensions: databaseExtensions(storage.driver),
  });
  cleanup.defer(() => mediator.dispose());
  const tenants = new Set([DEFAULT_TENANT, ...settings.TENON_TENANTS]);
  await runSetup(modules, mediator, tenants);

  const stopping = new AbortController();
  const probe: GatewayOptions["probe"] = async (kind) => {
    if (kind !== "ready") return { ok: true };
    if (stopping.signal.aborted || !storage.driver) return { ok: !stopping.signal.aborted };
    const up = await isReachable(storage.driver);
    return { ok: up, checks: { database: up ? "up" : "down" } };
  };
  const gateway = createGateway({
    mediator,
    probe,
    allowList,
    defaultVersion,
    identify: createIdentify({
      tokens,
      proxies: settings.TENON_TRUSTED_PROXIES,
      isTenant: (name) => tenants.has(name) || (application.isTenant?.(name) ?? false),
    }),
    schemas: schemas.byVersion,
    plugins: application.graphql?.plugins,
    limits: {
      tokens: settings.TENON_GRAPHQL_MAX_TOKENS,
      depth: settings.TENON_GRAPHQL_MAX_DEPTH,
      aliases: settings.TENON_GRAPHQL_MAX_ALIASES,
      cost: settings.TENON_GRAPHQL_MAX_COST,
    },
    maxBodyBytes: settings.TENON_MAX_BODY_BYTES,
    corsOrigins: settings.TENON_CORS_ORIGINS,
    compression: [compressionGzip],
    reflection: development,
    graphiql: development ? renderGraphiql : undefined,
    upgrade: (request, options) => Deno.upgradeWebSocket(request, options),
    stopping: stopping.signal,
  });

  const resources = cleanup.move();
  let listeners: Listeners | undefined;
  let stopped: Promise<void> | undefined;
  const stop = async (): Promise<void> => {
    stopping.abort();
    mediator.endStreams();
    const done = new AbortController();
    const drained = (async () => {
      await listeners?.drain();
      await mediator.drain();
      return true;
    })();
    if (!await Promise.race([drained, sleep(settings.TENON_SHUTDOWN_TIMEOUT, done.signal)])) {
      log.warn("Stopping with work unfinished, since TENON_SHUTDOWN_TIMEOUT has passed");
    }
    done.abort();
    listeners?.destroy();
    await resources.disposeAsync();
  };
  return {
    log,
    development,
    database: storage.driver?.description,
    fetch: gateway.fetch,
    call(method, request, { caller, tenant = DEFAULT_TENANT, ...options } = {}) {
      // The mediator answers with a stream or a promise as the method's kind says.
      return mediator.call(method, request, {
        ...options,
        origin: { requestId: crypto.randomUUID(), tenant, caller },
      }) as never;
    },
    issueToken: (claims) => tokens.issue(claims),
    listen: async () => (listeners ??= await listen(gateway, settings, log)).addresses,
    stop: () => stopped ??= stop(),
    [Symbol.asyncDispose]: () => stopped ??= stop(),
  };
}

async function createTokenService({ claims }: Application, settings: HostSettings, log: Logger): Promise<TokenService> {
  const { OIDC_ISSUER: issuer, OIDC_AUDIENCE: audience, OIDC_JWKS_URL: jwksUrl } = settings;
  const generates = settings.TENON_ENV === "development";
  return new TokenService({
    secret: settings.JWT_SECRET ??
      (generates ? await developmentSecret(settings.TENON_DATA_DIR, "jwt-secret") : undefined),
    issuer: settings.JWT_ISSUER,
    audience: settings.JWT_AUDIENCE,
    ttlMs: settings.JWT_TTL,
    provider: issuer && audience && jwksUrl ? { issuer, audience, jwksUrl } : undefined,
    claims,
    log,
  });
}
