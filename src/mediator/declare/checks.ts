import type { DescService } from "@bufbuild/protobuf";
import { MethodOptions_IdempotencyLevel } from "@bufbuild/protobuf/wkt";
import { FEATURES } from "../features/pipeline.ts";
import { type HttpRoute, routeName } from "./http-route.ts";
import { type Module, operationsOf, routesOf } from "./module.ts";
import { answersWithStream, methodName, type Operation, type Spec, takesStream } from "./operation.ts";
import { versionOf } from "./versions.ts";

const RESERVED = /^(tenon|public|none|information_schema|pg_.*)$/;

/** Everything that is wrong with a set of modules, each with its fix. */
export function checkModules(modules: readonly Module[]): string[] {
  return [
    ...checkNames(modules),
    ...checkDependencies(modules),
    ...checkCalls(modules),
    ...checkServices(modules),
    ...modules.flatMap((module) => [...checkDeprecations(module)]),
    ...modules.flatMap(operationsOf).flatMap((operation) =>
      [...checkOperation(operation)].map((problem) => `${methodName(operation.method)} ${problem}`)
    ),
    ...modules.flatMap(routesOf).flatMap((route) =>
      [...checkRoute(route)].map((problem) => `The route ${routeName(route)} ${problem}`)
    ),
  ];
}

export function undeclaredCall(from: string, to: string): string {
  return `Module "${from}" calls "${to}" but does not list it in dependsOn. Add dependsOn: ["${to}"].`;
}

function* checkNames(modules: readonly Module[]): Iterable<string> {
  for (const [name, same] of Map.groupBy(modules, (module) => module.name)) {
    if (same.length > 1) yield `${same.length} modules are named "${name}". Rename one, or list it once.`;
    if (!/^[a-z][a-z0-9_]{0,62}$/.test(name)) {
      yield `The module name ${JSON.stringify(name)} is not valid. Use lower-case letters, digits and "_".`;
    } else if (RESERVED.test(name)) yield `The module name "${name}" is reserved. Choose another.`;
  }
}

function* checkDependencies(modules: readonly Module[]): Iterable<string> {
  const byName = new Map(modules.map((module) => [module.name, module]));
  const done = new Set<string>();
  function* visit(name: string, trail: readonly string[]): Iterable<string> {
    if (trail.includes(name)) {
      const cycle = [...trail.slice(trail.indexOf(name)), name].join(" -> ");
      yield `Modules depend on each other in a cycle: ${cycle}. Replace one of the calls with an event.`;
    } else if (!done.has(name)) {
      for (const next of byName.get(name)?.dependsOn ?? []) {
        if (byName.has(next)) yield* visit(next, [...trail, name]);
        else yield `Module "${name}" depends on "${next}", which is not in the application. Add it to modules.`;
      }
      done.add(name);
    }
  }
  for (const { name } of modules) yield* visit(name, []);
}

/** Finds calls that a handler spells out as `call(SomeService.method.name`. Any other is refused when it is made. */
function* checkCalls(modules: readonly Module[]): Iterable<string> {
  const owners = Map.groupBy(
    modules.flatMap((module) => operationsOf(module).map(({ method }) => ({ module: module.name, method }))),
    ({ method }) => `${method.parent.name}.method.${method.localName}`,
  );
  for (const module of modules) {
    const allowed = [module.name, ...module.dependsOn ?? []];
    const source = [module.setup, ...module.handlers.flatMap(handlesOf)].join();
    const undeclared = new Set<string>();
    for (const [, called] of source.matchAll(/\bcall\(\s*(?:\w+\.)?(\w+\.method\.\w+)/g)) {
      const candidates = owners.get(called)?.map((owner) => owner.module) ?? [];
      if (candidates.length > 0 && !candidates.some((name) => allowed.includes(name))) undeclared.add(candidates[0]);
    }
    for (const name of undeclared) yield undeclaredCall(module.name, name);
  }
}

/** The `handle` functions of an operation, a listener, or a consumer's events. */
function handlesOf(handler: object): unknown[] {
  const { spec, handle, events = [] } = handler as { spec?: object; handle?: unknown; events?: object[] };
  return [handle, ...[spec ?? [], events].flat().flatMap(handlesOf)];
}

function* checkServices(modules: readonly Module[]): Iterable<string> {
  const bound = modules.flatMap((module) =>
    operationsOf(module).map(({ method }) => ({ module: module.name, method }))
  );
  for (const [name, handlers] of Map.groupBy(bound, ({ method }) => method.parent.typeName)) {
    const service: DescService = handlers[0].method.parent;
    const owners = [...new Set(handlers.map(({ module }) => `"${module}"`))];
    if (owners.length > 1) yield `${name} has handlers in the modules ${owners.join(" and ")}. Move them into one.`;
    for (const method of service.methods) {
      const count = handlers.filter((handler) => handler.method.name === method.name).length;
      if (count > 1) yield `${methodName(method)} has ${count} handlers. Keep one.`;
      if (count === 0) yield `${methodName(method)} has no handler. Add one to the handlers of module ${owners[0]}.`;
    }
  }
}

function* checkDeprecations(module: Module): Iterable<string> {
  const versions = new Set(operationsOf(module).flatMap(({ method, version }) => [versionOf(method), version]));
  for (const { version, since, sunset, link } of module.deprecations ?? []) {
    const subject = `Module "${module.name}" deprecates version ${version}`;
    if (!versions.has(version)) yield `${subject}, which it does not serve. Remove the entry.`;
    if (!(since.getTime() <= (sunset ?? since).getTime())) {
      yield `${subject} with bad dates. Give valid ones, with sunset no earlier than since.`;
    }
    if (link !== undefined && !URL.canParse(link)) yield `${subject} with a link that is no URL. Give an absolute one.`;
  }
}

function* checkRoute({ http: { path }, spec, writes }: HttpRoute): Iterable<string> {
  if (spec.idempotency && !writes) {
    yield 'is a query, so it cannot have idempotency. Remove that, or say kind: "command".';
  }
  if (spec.access?.internalOnly) yield "is internal, but only clients can call a route. Give it another access rule.";
  const { entries = {} } = (spec.input ?? {}) as { entries?: object };
  for (const name of Object.keys(entries)) {
    if ([`{${name}}`, `{${name}=`].some((variable) => String(path).includes(variable))) continue;
    yield `has "${name}" in its input, but not in its path. Check a body or a query in the handler.`;
  }
  for (const feature of FEATURES) yield* feature.check?.({ spec }) ?? [];
}

function* checkOperation(operation: Operation): Iterable<string> {
  const { kind, method, spec } = operation;
  if ((kind === "stream") !== answersWithStream(method)) {
    yield `is ${method.methodKind}. Declare it with ${kind === "stream" ? "command() or query()" : "stream()"}.`;
  }
  if (kind === "command" && method.idempotency === MethodOptions_IdempotencyLevel.NO_SIDE_EFFECTS) {
    yield "is a command, but NO_SIDE_EFFECTS lets a GET request run it. Remove the option, or declare a query().";
  }
  for (const feature of FEATURES) {
    for (const [name, { needsOneRequest }] of Object.entries(feature.options ?? {})) {
      if (needsOneRequest && takesStream(method) && spec[name as keyof Spec]) {
        yield `takes a stream of requests, so it cannot have ${name}. Remove that.`;
      }
    }
    yield* feature.check?.(operation) ?? [];
  }
}
