import { versionsOf } from "../../../gateway/contracts/api-versions.ts";
import { operationIds } from "../../../gateway/openapi/names.ts";
import { bindingsOf } from "../../../gateway/rest/bindings.ts";
import type { Application } from "../../../host/application.ts";
import { documentOf } from "../../../host/composition/openapi.ts";
import { endpointsOf } from "../../../host/composition/plan.ts";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import { breakingChanges } from "./breaking-changes.ts";

export interface RestChange {
  /** Nothing for a route. */
  readonly endpoint: MethodEndpoint | undefined;
  readonly message: string;
}

/** The breaking changes between the OpenAPI documents of two revisions of an application. */
export function restChanges(old: Application, current: Application): RestChange[] {
  const [before, after] = [endpointsById(old), endpointsById(current)];
  if (before.size === 0) return [];
  // A version's own document adds only the paths that it shares with the default version.
  const changes = [undefined, ...versionsOf([...before.values()])].flatMap((version) =>
    breakingChanges(documentOf(old, {}, version), documentOf(current, {}, version))
      // A route that is gone has a check of its own.
      .filter(({ was, is }) => is || (version === undefined && !("2XX" in was.responses)))
  );
  return [...new Map(changes.map((change) => [change.message, change])).values()].map(({ was, is, message }) => ({
    endpoint: (is && after.get(is.operationId)) ?? before.get(was.operationId),
    message,
  }));
}

function endpointsById({ modules }: Application): Map<string, MethodEndpoint> {
  const bindings = bindingsOf(endpointsOf(modules));
  const ids = operationIds(bindings, []);
  return new Map(bindings.map((binding) => [ids.get(binding)!, binding.endpoint]));
}
