import type { DescMethod, DescService } from "@bufbuild/protobuf";
import { MethodOptions_IdempotencyLevel } from "@bufbuild/protobuf/wkt";
import { concurrencyOf } from "../features/concurrency/concurrency.ts";
import { type Duration, parseDuration } from "../time/duration.ts";
import { type Module, operationsOf } from "./module.ts";
import { answersWithStream, methodName, type Operation, takesStream } from "./operation.ts";
import { pagedItems, type PagingOptions } from "../features/paging/cursors.ts";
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
  const versions = new Set(operationsOf(module).map(({ method }) => versionOf(method)));
  for (const { version, since, sunset, link } of module.deprecations ?? []) {
    const subject = `Module "${module.name}" deprecates version ${version}`;
    if (!versions.has(version)) yield `${subject}, which it does not serve. Remove the entry.`;
    if (!(since.getTime() <= (sunset ?? since).getTime())) {
      yield `${subject} with bad dates. Give valid ones, with sunset no earlier than since.`;
    }
    if (link !== undefined && !URL.canParse(link)) yield `${subject} with a link that is no URL. Give an absolute one.`;
  }
}

function* checkOperation({ kind, method, spec, adapters }: Operation): Iterable<string> {
  if (typeof spec.access?.check !== "function") {
    yield "has no access rule. Give one, such as access: authenticated, or access: anyone to open it.";
  }
  if (typeof spec.handle !== "function") yield "has no handle function. Write one.";
  if (spec.input && spec.input.kind !== "schema") {
    yield "has an input that is no Valibot schema. Use v.object({ ... }).";
  }
  if ((kind === "stream") !== answersWithStream(method)) {
    yield `is ${method.methodKind}. Declare it with ${kind === "stream" ? "command() or query()" : "stream()"}.`;
  }
  if (kind === "command" && method.idempotency === MethodOptions_IdempotencyLevel.NO_SIDE_EFFECTS) {
    yield "is a command, but NO_SIDE_EFFECTS lets a GET request run it. Remove the option, or declare a query().";
  }
  for (const { from, to } of adapters.slice(0, 1)) {
    if (from.methodKind !== to.methodKind) yield `streams differently from ${methodName(to)}. Give it its own handler.`;
  }
  if (takesStream(method)) {
    for (const name of ["resource", "cache", "idempotency", "paging"] as const) {
      if (spec[name]) yield `takes a stream of requests, so it cannot have ${name}. Remove that.`;
    }
  }
  if (spec.paging) yield* checkPaging(method, spec.paging);

  const { limit: places, queue = 0 } = concurrencyOf(spec) ?? { limit: 1 };
  if (!Number.isInteger(places) || places < 1) {
    yield `has the concurrency ${JSON.stringify(places)}. Give a whole number above zero.`;
  }
  if (!Number.isInteger(queue) || queue < 0) {
    yield `has a queue of ${JSON.stringify(queue)}. Give a whole number, or 0 for none.`;
  }

  const limits = [spec.rateLimit ?? []].flat();
  for (const { limit, per, by, count = "calls" } of limits) {
    if (per === undefined) yield 'has a rate limit with no window. Give one, such as per: "1m".';
    if (by !== "caller" && by !== "address" && typeof by !== "function") {
      yield `has a rate limit by ${JSON.stringify(by)}. Use "caller", "address" or a function.`;
    }
    if (count !== "calls" && count !== "failures") {
      yield `has a rate limit that counts ${JSON.stringify(count)}. Use "calls" or "failures".`;
    }
    if (!Number.isInteger(limit) || limit < 1) yield `has the rate limit ${limit}. Give a whole number above zero.`;
  }
  const durations: (Duration | undefined)[] = [
    spec.timeout,
    spec.cache?.ttl,
    spec.cache?.slideUpTo,
    spec.idempotency ? spec.idempotency.ttl : undefined,
    ...limits.map(({ per }) => per),
  ];
  for (const duration of durations) {
    if (duration !== undefined && parseDuration(duration) === undefined) {
      yield `has the duration ${JSON.stringify(duration)}. Write one above zero, like "250ms" or "30s".`;
    }
  }
}

function* checkPaging(method: DescMethod, { by, defaultSize, maxSize }: PagingOptions): Iterable<string> {
  const items = pagedItems(method);
  if (!items) {
    yield "declares paging. Give its request int32 page_size and string page_token, and its response " +
      "string next_page_token and exactly one repeated message field.";
  }
  for (const name of by) {
    if (items && !items.message.field[name]) yield `pages by "${name}". Add that field to ${items.message.typeName}.`;
    if (items?.message.field[name]?.oneof) {
      yield `pages by "${name}", which is in a oneof. Use a field that is always set.`;
    }
  }
  for (const size of [defaultSize, maxSize]) {
    if (size !== undefined && !(Number.isInteger(size) && size > 0)) {
      yield `has the page size ${size}. Give a whole number above zero.`;
    }
  }
}
