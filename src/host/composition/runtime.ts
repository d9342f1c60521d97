import { compressionGzip } from "@connectrpc/connect-node";
import { provide, type Provision } from "../../mediator/declare/dependency.ts";
import type { OptionNames } from "../../mediator/declare/options.ts";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import { Logger, type LogSink } from "../../mediator/observe/log.ts";
import type { Tracer } from "../../mediator/observe/tracing.ts";
import { sleep } from "../../mediator/time/sleep.ts";
import { Watchlist } from "../../mediator/time/watchlist.ts";
import { outboxLagMs } from "../../messaging/admin/dead-letters.ts";
import { usesEvents } from "../../messaging/declare/consumer.ts";
import type { EventBus } from "../../messaging/event-bus.ts";
import { messagingExtensions } from "../../messaging/extensions.ts";
import { ForeignRules } from "../../messaging/inbox/foreign-events.ts";
import { MaxEventBytes, Refusals } from "../../messaging/outbox/outbox.ts";
import { databaseTransport } from "../../messaging/transports/transport.ts";
import { developmentSecret } from "../../storage/data-directory/data-directory.ts";
import type { DatabaseOptions } from "../../storage/open.ts";
import { databaseExtensions } from "../../storage/session/database.ts";
import type { Application } from "../application.ts";
import { renderGraphiql } from "../listeners/graphiql.ts";
import { type Addresses, listen, type Listeners } from "../listeners/listeners.ts";
import { bufferedOutput, standardOutput } from "../observe/standard-output.ts";
import { readAllowList } from "../settings/allow-list.ts";
import { isDapr, usesDapr } from "../settings/dapr.ts";
import { processVariables } from "../settings/dot-env.ts";
import type { Variables } from "../settings/environment.ts";
import { misspeltSettings } from "../settings/misspelt-settings.ts";
import { prepareTls } from "../tls/prepare.ts";
import { dial } from "../upstreams/dial.ts";
import { chooseTransport } from "./brokers.ts";
import { compose, type Composition, type Platform } from "./compose.ts";
import { foreignRulesOf } from "./foreign-rules.ts";
import { type Plan, planApplication } from "./plan.ts";
import { createMessaging, dependenciesOf, openStorage, type Storage } from "./resources.ts";
import { prepareRules } from "./rules.ts";
import { runSetup } from "./setup.ts";

export interface StartOptions {
  /** Default: the process's environment variables, and those in `.env`. */
  readonly env?: Variables;
  /** Default: standard output, as JSON in production and as readable lines in development. */
  readonly log?: LogSink;
  readonly provide?: readonly Provision[];
}

export const START_OPTIONS: OptionNames<StartOptions> = { env: true, log: true, provide: true };

/** Where the layers above the host attach. */
export interface Attachments extends Pick<DatabaseOptions, "openEmbedded"> {
  readonly dial?: typeof dial;
  /** Wraps the tracer, if there is one. */
  tracer?(inner: Tracer | undefined): Tracer;
  /** Called after the modules' setup and before the consumers start, which is before `launch` returns. */
  beforeHandlers?(log: Logger): void;
  /** Gives the store for cached answers and counters, in place of the one that was opened. */
  store?(opened: Storage["store"]): Storage["store"];
  /** Wraps the HTTP handler. */
  fetch?(runtime: Omit<Runtime, "fetch">): Composition["gateway"]["fetch"];
}

/** A started application with its insides, for the layers above the host. */
export interface Runtime extends Composition {
  readonly application: Application;
  readonly plan: Plan;
  readonly storage: Storage;
  readonly buses: readonly EventBus[];
  readonly fetch: Composition["gateway"]["fetch"];
  listen(): Promise<Addresses>;
  /** Opens the ports for another gateway. `stop` closes only listeners that were passed to `adopt`. */
  listenFor(gateway: Composition["gateway"]): Promise<Listeners>;
  adopt(listeners: Listeners): void;
  stop(): Promise<void>;
}

/** @throws StartupError */
export async function launch(
  application: Application,
  options: StartOptions,
  attachments: Attachments = {},
): Promise<Runtime> {
  const variables = options.env ?? processVariables();
  const plan = planApplication(application, variables);
  const { settings, development } = plan;
  await using cleanup = new AsyncDisposableStack();
  // OpenTelemetry makes a record of each write, in the trace that is current then.
  const output = (): LogSink =>
    development || settings.OTEL_DENO ? standardOutput(development) : cleanup.use(bufferedOutput()).sink;
  const log = new Logger(options.log ?? output(), settings.TENON_LOG_LEVEL);
  for (const notice of [...misspeltSettings(application.modules, variables), ...plan.schemas.notices]) log.warn(notice);
  const problems: string[] = [];
  const { rules, notice } = await prepareRules(application, plan.topology.hosted, problems);
  const { listeners: certificates, certificatesOf } = prepareTls(plan, log, problems);
  if (problems.length > 0) throw new StartupError(problems);
  if (notice) log.warn(notice);
  const allowList = settings.TENON_GRAPHQL_ALLOW_LIST
    ? await readAllowList(settings.TENON_GRAPHQL_ALLOW_LIST)
    : undefined;
  if (allowList && application.graphql?.federation) {
    log.warn(
      "TENON_GRAPHQL_ALLOW_LIST is set on a subgraph, but a router writes its own queries. Keep the list there.",
    );
  }
  const telemetry = settings.OTEL_DENO ? await import("../observe/open-telemetry.ts") : undefined;
  const exported = telemetry?.openTelemetryTracer();

  const transport = plan.topology.hosted.some(usesEvents)
    ? await chooseTransport(application, settings, plan.topology.hosted)
    : databaseTransport;
  const storage = await openStorage(plan, { log, openEmbedded: attachments.openEmbedded }, cleanup);
  const messaging = createMessaging(application, plan, {
    databases: storage.databases,
    transport,
    log,
    recordBatch: telemetry?.recordBatch,
  });
  const buses = [...new Set([...messaging.values()].flatMap(({ bus }) => bus ?? []))];
  const dapr = usesDapr(settings, plan.topology) ? await import("./dapr.ts") : undefined;
  const composition = compose(application, plan, {
    log,
    dial: (url, readMaxBytes, tls) =>
      dapr && isDapr(url)
        ? dapr.dialDapr(url, { sidecar: dapr.sidecarOf(settings), readMaxBytes, log })
        : (attachments.dial ?? dial)(url, readMaxBytes, tls && certificatesOf(tls)),
    subscriber: settings.DAPR_PUBSUB ? dapr?.subscriberOf(plan, buses, log) : undefined,
    allowList,
    rules,
    watchlist: cleanup.adopt(new Watchlist(), (watchlist) => watchlist.flush()),
    store: attachments.store?.(storage.store) ?? storage.store,
    idempotency: storage.idempotency,
    extensions: { ...databaseExtensions(storage.driverOf), ...messagingExtensions((module) => messaging.get(module)) },
    tracer: attachments.tracer?.(exported) ?? exported,
    provisions: [
      provide(MaxEventBytes, settings.TENON_EVENTS_MAX_BYTES),
      provide(Refusals, (module, envelope) => messaging.get(module)?.bus?.refuses(envelope)),
      provide(ForeignRules, foreignRulesOf(application, plan)),
      ...options.provide ?? [],
    ],
    dependencies: dependenciesOf(application, plan, storage, buses),
    secrets: await secretsOf(application, plan),
    compression: [compressionGzip],
    graphiql: development ? renderGraphiql : undefined,
    upgrade: (request, options) => Deno.upgradeWebSocket(request, options),
  });
  cleanup.defer(composition.close);
  await runSetup(plan.topology.hosted, composition.mediator, plan.tenants);
  attachments.beforeHandlers?.(log);
  for (const bus of buses) await cleanup.adopt(bus, () => bus.close()).start(composition.mediator);
  if (telemetry && buses.length > 0) {
    const lags = (): Promise<number[]> => Promise.all(storage.databases.map(({ driver }) => outboxLagMs(driver)));
    cleanup.use(telemetry.observeOutboxLag(async () => Math.max(...await lags())));
  }

  composition.started();
  const resources = cleanup.move();
  let listeners: Listeners | undefined;
  let stopped: Promise<void> | undefined;
  const parts = {
    ...composition,
    application,
    plan,
    storage,
    buses,
    listen: async () => (listeners ??= await parts.listenFor({ ...composition.gateway, fetch })).addresses,
    listenFor: (gateway: Composition["gateway"]): Promise<Listeners> =>
      listen(gateway, settings, { log, certificates }),
    adopt: (others: Listeners): void => void (listeners = others),
    stop: (): Promise<void> => stopped ??= drain(parts, listeners).finally(() => resources.disposeAsync()),
  };
  const fetch: Runtime["fetch"] = attachments.fetch?.(parts) ?? composition.gateway.fetch;
  return { ...parts, fetch };
}

/** Readiness goes off first. The listeners stay open while requests end, so that probes and newcomers get an answer. */
async function drain(runtime: Omit<Runtime, "fetch">, listeners: Listeners | undefined): Promise<void> {
  const { mediator, admission, buses, plan: { settings } } = runtime;
  runtime.unready.abort();
  if (listeners && settings.TENON_SHUTDOWN_DELAY) await sleep(settings.TENON_SHUTDOWN_DELAY);
  const drained = (async () => {
    const requests = admission.close();
    runtime.stopping.abort();
    mediator.endStreams();
    await requests;
    await Promise.all([listeners?.drain(), mediator.drain(), ...buses.map((bus) => bus.drain())]);
    await mediator.drain();
    return true;
  })();
  const done = new AbortController();
  if (!await Promise.race([drained, sleep(settings.TENON_SHUTDOWN_TIMEOUT, done.signal)])) {
    mediator.log.warn("Stopping with work unfinished, since TENON_SHUTDOWN_TIMEOUT has passed");
  }
  done.abort();
  listeners?.destroy();
}

/** Development makes up what is not set, except for a bare gateway, whose secrets nobody else would know. */
async function secretsOf(
  { modules }: Application,
  { settings, topology, development }: Plan,
): Promise<Platform["secrets"]> {
  const { hosted } = topology;
  const generated = async (name: string, wanted: boolean): Promise<string[] | undefined> =>
    development && wanted ? [await developmentSecret(settings.TENON_DATA_DIR, name)] : undefined;
  return {
    jwt: settings.JWT_SECRET ?? await generated("jwt-secret", hosted.length > 0 || modules.length === 0),
    service: settings.TENON_SERVICE_SECRET ??
      await generated("service-secret", hosted.length > 0 && hosted.length < modules.length),
  };
}
