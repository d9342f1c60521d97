import { isAlteredByDapr } from "../../gateway/dapr/headers.ts";
import { asking } from "../../gateway/identity/authenticators/ask.ts";
import type { MakeContext } from "../../gateway/identity/authenticators/authenticator.ts";
import { schemeOfferer } from "../../gateway/identity/authenticators/challenges.ts";
import { credentialNames, OwnCredentials } from "../../gateway/identity/authenticators/credentials.ts";
import { createIdentify } from "../../gateway/identity/identify.ts";
import { identifyPeers } from "../../gateway/identity/peers.ts";
import { Revocations } from "../../gateway/identity/revocations.ts";
import { ServiceCredentials } from "../../gateway/identity/service-credentials.ts";
import { TokenService } from "../../gateway/identity/token-service.ts";
import { Signer } from "../../gateway/identity/tokens.ts";
import { forwardedBy, toleratingTokens } from "../../gateway/identity/upstream-tokens.ts";
import type { Admission } from "../../gateway/intake/admission.ts";
import { Intake } from "../../gateway/intake/intake.ts";
import { forwardTo } from "../../gateway/rpc/call/forward.ts";
import { type Connection, type Dial, RemoteTarget } from "../../gateway/rpc/call/remote-target.ts";
import { provide, type Provision } from "../../mediator/declare/dependency.ts";
import { Mediator, type MediatorOptions } from "../../mediator/dispatch/mediator.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import type { Application } from "../application.ts";
import { isDapr } from "../settings/dapr.ts";
import { Network } from "../settings/remote-urls.ts";
import { type NamedTls, peerTls } from "../tls/options.ts";
import { allUp } from "./all-up.ts";
import { applicationContext } from "./application-context.ts";
import { identityProviderOf } from "./identity-provider.ts";
import { fallbackOf } from "./fallback.ts";
import type { Plan } from "./plan.ts";
import { createProbe, type Dependencies } from "./probes.ts";
import { createGateway, type Gateway, type GatewayPlatform } from "./transports.ts";
import { withheldBy } from "./withheld.ts";

/** What differs between a server and the edge. */
export interface Platform
  extends
    Pick<MediatorOptions, "store" | "idempotency" | "extensions" | "tracer" | "watchlist" | "rules">,
    GatewayPlatform {
  readonly log: Logger;
  dial(url: URL, maxResponseBytes: number, tls?: NamedTls): Connection;
  readonly provisions: readonly Provision[];
  readonly dependencies: Dependencies;
  /** Those of the settings, or generated ones. */
  readonly secrets: { readonly jwt: readonly string[] | undefined; readonly service: readonly string[] | undefined };
}

export interface Composition {
  readonly mediator: Mediator;
  readonly gateway: Gateway;
  readonly tokens: TokenService;
  readonly revocations: Revocations | undefined;
  readonly admission: Admission;
  /** Aborting the first turns readiness off, and aborting the second ends what clients hold open. */
  readonly unready: AbortController;
  readonly stopping: AbortController;
  /** Begins what goes on in the background. */
  started(): void;
  close(): Promise<void>;
}

/** Puts the mediator and the gateway together. It uses web-standard APIs only, and opens nothing. */
export function compose(application: Application, plan: Plan, platform: Platform): Composition {
  const { settings, topology, tenants } = plan;
  const { log, secrets } = platform;
  const dialWith = (tls: NamedTls | undefined): Dial => (url) =>
    platform.dial(url, settings.TENON_MAX_RESPONSE_BYTES, tls);
  const dial = dialWith(peerTls(settings));
  const provider = identityProviderOf(settings, application.claims, log);
  const { authenticators = [] } = application;
  const ownCredentials = credentialNames(authenticators);
  const lifetimeMs = Math.max(settings.JWT_TTL, ...authenticators.map(({ cacheMs }) => cacheMs));
  const makeContext: MakeContext = (options) => applicationContext(mediator, options);
  const revocations = application.revocations && plan.authenticates
    ? new Revocations(application.revocations, lifetimeMs, makeContext)
    : undefined;
  const tokens = new TokenService({
    secrets: secrets.jwt,
    issuer: settings.JWT_ISSUER,
    audience: settings.JWT_AUDIENCE,
    ttlMs: settings.JWT_TTL,
    cacheBytes: settings.TENON_TOKEN_CACHE_BYTES,
    provider,
    revocations,
    log,
  });
  const credentials = secrets.service && new ServiceCredentials(secrets.service, settings.TENON_TOKEN_CACHE_BYTES);
  const targets = new Map(
    [...topology.remotes].map(([{ name }, urls]) => [name, new RemoteTarget(name, urls, { dial, log })]),
  );
  const throughDapr = new Set([...topology.remotes].filter(([, urls]) => urls.some(isDapr)).map(([{ name }]) => name));
  const vouchesForClients = settings.TENON_SERVICE_SECRET !== undefined;
  const forwarding = { credentials, vouchesForClients, tenants, maxHeaderBytes: settings.TENON_MAX_HEADER_BYTES };

  const mediator: Mediator = new Mediator({
    ...platform,
    modules: application.modules,
    forwards: new Map(
      [...targets].map((
        [name, target],
      ) => [
        name,
        forwardTo({ target, ...forwarding, isAltered: throughDapr.has(name) ? isAlteredByDapr : undefined }),
      ]),
    ),
    behaviors: application.behaviors ?? [],
    publishHooks: application.publishHooks ?? [],
    provisions: [
      provide(Signer, tokens),
      provide(OwnCredentials, ownCredentials),
      provide(Network, { dialWith, log }),
      ...plan.provisions,
      ...application.provide ?? [],
      ...platform.provisions,
    ],
    timeoutMs: settings.TENON_TIMEOUT,
    sessions: revocations,
    secureCookies: !plan.development,
    logPayloads: settings.TENON_LOG_PAYLOADS,
  });

  // A bare gateway leaves to the modules' processes what it has not been told: who users are, and which tenants exist.
  const bare = topology.hosted.length === 0;
  const identify = createIdentify({
    tokens: bare && !secrets.jwt && !provider ? undefined : tokens,
    authenticators,
    ask: plan.authenticates
      ? asking(makeContext, { timeoutMs: settings.TENON_TIMEOUT, cacheBytes: settings.TENON_TOKEN_CACHE_BYTES })
      : undefined,
    proxies: settings.TENON_TRUSTED_PROXIES,
    isTenant: (name) => bare || tenants.includes(name) || (application.isTenant?.(name) ?? false),
  });
  const isForwarded = forwardedBy(mediator.routes);
  const [unready, stopping] = [new AbortController(), new AbortController()];
  const intake = new Intake(mediator, {
    identify: identifyPeers(
      isForwarded("authorization") ? toleratingTokens(identify) : identify,
      credentials,
      application.modules,
    ),
    credentialHeaders: ownCredentials.headers,
    offerSchemes: schemeOfferer(authenticators),
    isForwarded,
    origins: settings.TENON_CORS_ORIGINS,
    stopping: stopping.signal,
    watchlist: platform.watchlist,
    isHidden: plan.schemas.isHidden,
    isWithheld: withheldBy(application),
    shapeFailure: application.http?.failure,
    sessions: revocations,
    limits: {
      inFlight: settings.TENON_MAX_IN_FLIGHT,
      streams: settings.TENON_MAX_STREAMS,
      headerBytes: settings.TENON_MAX_HEADER_BYTES,
      bodyBytes: settings.TENON_MAX_BODY_BYTES,
      arrivingBytes: Math.max(settings.TENON_MAX_ARRIVING_BYTES, platform.subscriber?.maxBytes ?? 0),
      bodyTimeoutMs: settings.TENON_BODY_TIMEOUT,
      values: settings.TENON_MAX_VALUES,
      nesting: settings.TENON_MAX_NESTING,
    },
  });
  const probe = createProbe(platform.dependencies, targets, unready.signal);
  const fallback = application.fallback && fallbackOf(application.fallback, mediator, intake);
  const gateway = createGateway(intake, { application, plan, platform, probe, fallback });
  const started = (): void => {
    void provider?.prepare(stopping.signal);
    // Before the first caller needs them, since their module may be down by then.
    revocations?.follow(allUp([...targets.values()], stopping.signal));
  };
  const close = async (): Promise<void> => {
    await revocations?.close();
    for (const target of targets.values()) target.close();
    await mediator.dispose();
  };
  return { mediator, gateway, tokens, revocations, admission: intake.admission, unready, stopping, started, close };
}
