import type { Awaitable, Result } from "../values/result.ts";
import type { Behavior } from "./behavior.ts";
import type { CommandContext } from "./context.ts";
import type { HttpRoute } from "./http-route.ts";
import type { Listener, PublishHook } from "./notification.ts";
import type { Operation } from "./operation.ts";
import { type OptionNames, refuseUnknown } from "./options.ts";
import type { Deprecation } from "./versions.ts";

/** What a module's `handlers` can hold, by kind. Other layers add to it. */
export interface HandlerKinds {
  operation: Operation;
  route: HttpRoute;
  listener: Listener;
}

/** One part of an application, with its own contract and data. Other layers add to it: storage adds `migrations`. */
export interface Module {
  /** Lower-case letters, digits and `_`. It also names the module's database schema. */
  readonly name: string;
  /** The modules that this one calls. */
  readonly dependsOn?: readonly string[];
  readonly handlers: readonly HandlerKinds[keyof HandlerKinds][];
  /** The permissions that each role holds in this module. */
  readonly grants?: Readonly<Record<string, readonly string[]>>;
  readonly behaviors?: readonly Behavior[];
  readonly publishHooks?: readonly PublishHook[];
  readonly deprecations?: readonly Deprecation[];
  /** Runs as a command at every start, once for each tenant, before any request is served. */
  setup?(context: CommandContext): Awaitable<Result<unknown> | void>;
}

const OPTIONS: OptionNames<Module> = {
  name: true,
  handlers: true,
  dependsOn: true,
  emits: true,
  migrations: true,
  grants: true,
  behaviors: true,
  publishHooks: true,
  deprecations: true,
  graphql: true,
  protoFiles: true,
  settings: true,
  setup: true,
};

export function defineModule(module: Module): Module {
  const subject = `Module "${module.name}"`;
  refuseUnknown(subject, module, OPTIONS);
  if (module.dependsOn?.some((name) => typeof name !== "string")) {
    throw new TypeError(`${subject} has something other than a name in dependsOn. List names, such as ["catalog"].`);
  }
  const stray = module.handlers.findIndex((handler) => typeof handler?.kind !== "string");
  if (stray >= 0) {
    throw new TypeError(
      `${subject} has no handler at handlers[${stray}]. ` +
        "List what command, query, stream, adapt, route, on, consumer, job and saga return.",
    );
  }
  for (const [role, permissions] of Object.entries(module.grants ?? {})) {
    if (!Array.isArray(permissions)) {
      throw new TypeError(`${subject} grants "${role}" no list. Give a list of permissions.`);
    }
  }
  return module;
}

export function operationsOf(module: Module): Operation[] {
  return module.handlers.filter((handler) => "spec" in handler && "method" in handler);
}

export function routesOf(module: Module): HttpRoute[] {
  return module.handlers.filter((handler) => handler.kind === "route");
}

export function listenersOf(module: Module): Listener[] {
  return module.handlers.filter((handler) => handler.kind === "listener");
}
