import * as v from "valibot";
import type { Runtime } from "../host/composition/runtime.ts";
import type { Addresses } from "../host/listeners/listeners.ts";
import { createEventAdmin } from "../messaging/admin/event-admin.ts";
import { drawModules } from "./module-map.ts";
import { describeOperations, rolesOf } from "./operations.ts";
import type { Recording } from "./recording-tracer.ts";
import { describeRoutes } from "./routes.ts";
import { runningSagas } from "./sagas.ts";

/** Takes the JSON of a request, and gives that of its answer. It throws a `ValiError` at bad input. */
export type ApiMethod = (input: unknown) => unknown;

const Name = v.pipe(v.string(), v.trim(), v.nonEmpty(), v.maxLength(200));
// Strict, since a misspelt filter would pick every dead letter.
const Filter = v.strictObject({ id: v.optional(Name), consumer: v.optional(Name) });
const Listing = v.strictObject({
  ...Filter.entries,
  limit: v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(1000)),
});
const Claims = v.strictObject({
  id: Name,
  roles: v.array(Name),
  permissions: v.optional(v.array(Name)),
  tenant: v.optional(Name),
});

/** What the page and `tenon events` can ask, by path. */
export function createApi(
  runtime: Omit<Runtime, "fetch">,
  { requests, latencies }: Recording,
  addresses: () => Addresses | undefined,
): ReadonlyMap<string, ApiMethod> {
  const { application, plan, storage, tokens } = runtime;
  const admin = createEventAdmin(application.modules, storage.databases.map(({ driver }) => driver));
  const tenants = (): string[] => [...new Set([...plan.tenants, ...requests.tenants()])];
  return new Map(Object.entries<ApiMethod>({
    "application": () => ({
      map: drawModules(runtime),
      operations: describeOperations(runtime),
      routes: describeRoutes(runtime),
      authenticators: application.authenticators?.map(({ source, options }) => ({ source, name: options[source] })) ??
        [],
      roles: rolesOf(runtime),
      tenants: plan.tenants,
      rest: plan.rest.length > 0,
      grpc: addresses()?.grpc,
    }),
    "usage": () => latencies.usage(),
    "token": (input) => tokens.issue(v.parse(Claims, input)),
    "requests/list": () => requests.summaries(),
    "requests/get": (input) => requests.get(v.parse(v.object({ id: v.string() }), input).id) ?? null,
    "requests/clear": () => requests.clear(),
    "sagas": () => runningSagas(plan.topology.hosted, storage, tenants()),
    "events/backlog": () => admin.backlog(),
    "events/list": (input) => admin.list(v.parse(Listing, input)),
    "events/replay": (input) => admin.replay(v.parse(Filter, input)),
    "events/discard": (input) => admin.discard(v.parse(Filter, input)),
    "events/pause": () => admin.pause(),
    "events/resume": () => admin.resume(),
    "events/forget": (input) => admin.forget(v.parse(v.strictObject({ consumer: Name }), input)),
  }));
}
