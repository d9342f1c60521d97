import type { DescMethod } from "@bufbuild/protobuf";
import type { Behavior } from "../declare/behavior.ts";
import { undeclaredCall } from "../declare/checks.ts";
import type { CallOptions } from "../declare/context.ts";
import type { Dependency, Provision } from "../declare/dependency.ts";
import { listenersOf, type Module, operationsOf, routesOf } from "../declare/module.ts";
import type { Listener, Notification, PublishHook } from "../declare/notification.ts";
import {
  answersWithStream,
  methodName,
  operation,
  requireMethod,
  type Spec,
  takesStream,
} from "../declare/operation.ts";
import { anyone } from "../features/access/rules.ts";
import type { ContextMembers, Services } from "../features/feature.ts";
import { wireOf } from "../features/headers/wire.ts";
import { FEATURES } from "../features/pipeline.ts";
import type { Logger } from "../observe/log.ts";
import { Cancellation, type CancellationSources } from "../time/cancellation.ts";
import { toMilliseconds } from "../time/duration.ts";
import type { Watchlist } from "../time/watchlist.ts";
import { toRequest, toRequests } from "../values/requests.ts";
import { fail, ok, type Result } from "../values/result.ts";
import type { Origin } from "./caller.ts";
import { composer, type Pipeline } from "./compose.ts";
import {
  type Endpoint,
  type MethodEndpoint,
  type RouteEndpoint,
  toEndpoint,
  toRouteEndpoint,
  writes,
} from "./endpoint.ts";
import { composeForwarding, type Forward } from "./forwarding.ts";
import { Instances } from "./instances.ts";
import { type Frame, Invocation } from "./invocation.ts";
import { publish } from "./publishing.ts";
import { flattenStream, type ResultStream } from "./streams.ts";

declare module "./invocation.ts" {
  interface Dispatch {
    /** The dependencies that live for this request. */
    instances?: Instances;
  }
}

export interface MediatorOptions extends Services {
  /** They must have passed `checkModules`. */
  readonly modules: readonly Module[];
  readonly behaviors: readonly Behavior[];
  readonly publishHooks: readonly PublishHook[];
  readonly provisions: readonly Provision[];
  readonly watchlist?: Watchlist;
  /** The modules that run in other processes, by name. */
  readonly forwards?: ReadonlyMap<string, Forward>;
  /** The members that other layers add to the context. */
  readonly extensions: ContextMembers;
}

export type Route<E extends Endpoint = MethodEndpoint> = E & Pipeline;

/** The one way in: every transport and every module call ends in `dispatch`. */
export class Mediator {
  readonly routes: readonly Route[];
  readonly httpRoutes: readonly Route<RouteEndpoint>[];
  readonly log: Logger;
  readonly #Invocation: typeof Invocation = class extends Invocation {};
  readonly #options: MediatorOptions;
  readonly #compose: (endpoint: Endpoint) => Pipeline;
  readonly #byName: ReadonlyMap<string, Route>;
  readonly #byMethod: ReadonlyMap<DescMethod, Route>;
  readonly #stopping = new Cancellation();
  readonly #instances: Instances;
  readonly #detached = new Map<Module, ReadonlyMap<Listener, Route<Endpoint>>>();
  readonly #background = new Set<Promise<unknown>>();

  constructor(options: MediatorOptions) {
    this.log = options.log;
    this.#options = options;
    this.#compose = composer(options, options.behaviors);
    this.#instances = new Instances(options.provisions);
    const own: ContextMembers = {
      call: (from) => (method: DescMethod, request: unknown, options?: CallOptions) =>
        this.call(method, request, { ...options, from }),
      publish: (from) => this.#publish.bind(this, from),
      use: (invocation) => this.#useIn.bind(this, invocation),
    };
    const members = [own, ...FEATURES.map(({ context }) => context ?? {}), options.extensions];
    for (const [name, get] of members.flatMap(Object.entries)) {
      Object.defineProperty(this.#Invocation.prototype, name, {
        get(this: Invocation): unknown {
          return get(this, options);
        },
      });
    }
    const place = <E extends Endpoint>(endpoint: E): Route<E> => {
      const forward = options.forwards?.get(endpoint.module.name);
      return forward ? { ...endpoint, ...composeForwarding(endpoint, forward, options) } : this.#route(endpoint);
    };
    const { modules } = options;
    this.routes = modules.flatMap((module) => operationsOf(module).map((each) => place(toEndpoint(module, each))));
    this.httpRoutes = modules.flatMap((module) => routesOf(module).map((each) => place(toRouteEndpoint(module, each))));
    this.#byName = new Map(this.routes.map((route) => [methodName(route.method), route]));
    this.#byMethod = new Map(this.routes.map((route) => [route.method, route]));
    for (const module of options.modules) {
      const tasks = listenersOf(module).map((each) => [each, this.task(module, each.notification.name, each)] as const);
      this.#detached.set(module, new Map(tasks));
    }
  }

  /** A route for work that no client asks for. It passes the pipeline as a command does. */
  task(module: Module, name: string, spec: Omit<Spec, "access">, kind: "task" | "consumer" = "task"): Route<Endpoint> {
    return this.#route<Endpoint>({
      info: { module: module.name, name, version: 1, kind },
      key: `${module.name}.${name}`,
      module,
      spec: { ...spec, access: anyone },
      adapters: [],
    });
  }

  /** A route to one of Tenon's own queries, in the other process that hosts `module`. */
  toHostOf(module: Module, method: DescMethod): Route<Endpoint> {
    const endpoint = toEndpoint(module, operation("query", method, { access: anyone }));
    return { ...endpoint, ...composeForwarding(endpoint, this.#options.forwards!.get(module.name)!, this.#options) };
  }

  find(method: DescMethod): Route {
    const route = this.#byMethod.get(method) ?? this.#byName.get(methodName(method));
    if (!route) throw new Error(`No module serves ${methodName(method)}. Add its module to the application.`);
    return route;
  }

  /** Runs a route on a message that nobody else holds. It never rejects. */
  dispatch(
    route: Route<Endpoint>,
    request: unknown,
    call: CancellationSources & {
      readonly origin: Origin;
      readonly outer?: Invocation;
      readonly frame?: Partial<Frame>;
    },
  ): Promise<Result<unknown>> {
    const { origin, outer } = call;
    if (route.info.kind === "stream" && !call.parent) call = { ...call, parent: this.#stopping };
    const cancellation = new Cancellation(call, this.#options.watchlist);
    const invocation = new this.#Invocation(
      {
        log: this.log,
        tracer: origin.quiet ? undefined : this.#options.tracer,
        endpoint: route,
        request,
        origin,
        outer,
        fromClient: call.parent === undefined || call.parent === this.#stopping,
        committing: false,
        error: undefined,
        ended: false,
      },
      { cancellation, work: outer?.frame.work, writable: false, ...call.frame },
    );
    return route.run(request, invocation);
  }

  /** Calls a method with a request that code wrote, from an operation or from outside the application. */
  call(
    method: DescMethod,
    init: unknown,
    options: CallOptions & ({ readonly from: Invocation } | { readonly origin: Origin }),
  ): Promise<Result<unknown>> | ResultStream {
    requireMethod("call", method);
    const route = this.find(method);
    const from = "from" in options ? options.from : undefined;
    const base = "from" in options ? options.from.dispatch.origin : options.origin;
    if (from) checkCall(from, route);
    const sameModule = from?.dispatch.endpoint.module === route.module;
    const request = takesStream(method) ? ok(toRequests(method.input, init)) : toRequest(method.input, init);
    const wire = options.headers && wireOf(options.headers);

    const start = (signal: AbortSignal | undefined): Promise<Result<unknown>> => {
      if (!request.ok) return Promise.resolve(request);
      const outcome = this.dispatch(route, request.value, {
        origin: {
          ...base,
          module: from ? from.operation.module : base.module,
          idempotencyKey: options.idempotencyKey,
          jsonDigest: undefined,
          forwards: undefined,
          wire,
        },
        outer: sameModule ? from : undefined,
        // A stream may feed a route's response, which outlasts the route's deadline.
        parent: (route.info.kind === "stream" && from?.frame.exchange?.lifetime) || from?.cancellation,
        timeoutMs: options.timeout === undefined ? undefined : toMilliseconds(options.timeout),
        signal,
      });
      if (writes(route)) sameModule ? from.frame.work?.include(outcome) : from?.frame.work?.waitOutside(outcome);
      return outcome;
    };
    if (!answersWithStream(method)) return start(options.signal);
    return flattenStream((left) => start(options.signal ? AbortSignal.any([left, options.signal]) : left));
  }

  #publish(from: Invocation, notification: Notification<unknown>, payload: unknown): Promise<Result> {
    const { module } = from.dispatch.endpoint;
    const origin = { ...from.dispatch.origin, idempotencyKey: undefined, wire: undefined };
    return publish(from, notification, payload, {
      listeners: listenersOf(module).filter((listener) => listener.notification === notification),
      hooks: [...this.#options.publishHooks, ...module.publishHooks ?? []],
      detach: (listener, payload) =>
        this.#inBackground(this.dispatch(this.#detached.get(module)!.get(listener)!, payload, { origin })),
    });
  }

  #useIn<T>(invocation: Invocation, dependency: Dependency<T>): T {
    const { dispatch } = invocation;
    if (dependency.scope !== "request" || this.#instances.has(dependency)) return this.use(dependency);
    // A route's request lasts until its response has been sent.
    const lifetime = invocation.frame.exchange?.lifetime;
    if (dispatch.ended && (!lifetime || lifetime.check())) {
      throw new Error(`The dependency "${dependency.name}" was used after its request ended.`);
    }
    if (dispatch.outer) return this.#useIn(dispatch.outer, dependency);
    if (!dispatch.instances) {
      const instances = dispatch.instances = new Instances();
      const dispose = (): void => this.#inBackground(instances.dispose(invocation.log));
      dispatch.onEnd = lifetime ? () => lifetime.onCancel(dispose) : dispose;
      if (dispatch.ended) dispatch.onEnd();
    }
    return dispatch.instances.get(dependency, () => dependency.create(invocation.context));
  }

  readonly use = <T>(dependency: Dependency<T>): T =>
    this.#instances.get(dependency, () => {
      if (dependency.scope !== "request") return dependency.create({ use: this.use });
      throw new Error(`An application-wide dependency uses "${dependency.name}", which lives for one request only.`);
    });

  /** Keeps `drain` waiting for a promise that never rejects. */
  #inBackground(task: Promise<unknown>): void {
    this.#background.add(task);
    task.then(() => this.#background.delete(task));
  }

  /** Ends open streams with `UNAVAILABLE`, so that their clients connect to another instance. */
  endStreams(): void {
    this.#stopping.cancel(fail("UNAVAILABLE", "SHUTTING_DOWN", "The server is stopping. Connect again."));
  }

  /** Waits for detached work, and for what that starts in turn. */
  async drain(): Promise<void> {
    while (this.#background.size > 0) await Promise.all(this.#background);
  }

  dispose(): Promise<void> {
    return this.#instances.dispose(this.log);
  }

  #route<E extends Endpoint>(endpoint: E): Route<E> {
    return { ...endpoint, ...this.#compose(endpoint) };
  }
}

/** Refuses calls that would mean something else once the two modules live in different processes. */
function checkCall(from: Invocation, route: Route): void {
  const caller = from.dispatch.endpoint;
  const [source, target] = [caller.module.name, route.module.name];
  if (source !== target && !caller.module.dependsOn?.includes(target)) throw new Error(undeclaredCall(source, target));
  if (!writes(route)) return;
  const subject = `${source}.${caller.info.name} called the command ${target}.${route.info.name}`;
  if (!writes(caller)) throw new Error(`${subject}, but queries do not write. Declare it with command().`);
  if (source !== target && from.frame.work?.open) {
    throw new Error(
      `${subject} inside an open transaction, which cannot span two modules. ` +
        "Emit an event for it to consume, or make the call before the first use of db.",
    );
  }
}
