import DataLoader from "dataloader";
import { methodName } from "../../../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../../../mediator/dispatch/endpoint.ts";
import type { AnyMessage } from "../../../../mediator/values/messages.ts";
import type { Exchange } from "../../execute/context.ts";
import type { Key } from "./keys.ts";
import { type EntityLookup, entityLookup } from "./lookups.ts";
import type { Entity } from "./options.ts";
import type { Model } from "../model/model.ts";
import { onlyReads } from "../roots/place.ts";

/** An entity, checked against the operation that one API version has for it. A type has one for each of its keys. */
export interface BoundEntity extends Omit<EntityLookup, "fetch"> {
  readonly entity: Entity;
  readonly route: MethodEndpoint;
  /** Gives `null` if there is none, and rejects with the query's error. The keys of one tick share their calls. */
  load(key: Key, exchange: Exchange): Promise<AnyMessage | null>;
}

export function subjectOf({ message }: Entity): string {
  return `The entity ${message.typeName}`;
}

/**
 * An entity follows the API version: in version 2 it is the message of version 2 of its query, if there is one. Where
 * several versions of a query have declarations, the nearest counts.
 */
export function bindEntities(
  entities: readonly Entity[],
  all: readonly MethodEndpoint[],
  current: readonly MethodEndpoint[],
  model: Model,
): BoundEntity[] {
  const served = entities.flatMap((entity) => {
    const via = methodName(entity.via);
    const declared = all.find(({ method }) => methodName(method) === via);
    if (!declared) model.problems.push(`${subjectOf(entity)} goes through ${via}, which no module serves.`);
    const route = current.includes(declared!) ? declared : current.find(({ key }) => key === declared?.key);
    return route ? [{ entity, route, distance: distance(declared!, route) }] : [];
  });
  const bound = served
    .filter((one) => !served.some((other) => other.route === one.route && other.distance < one.distance))
    .flatMap(({ entity, route }) => {
      const outcome = bindEntity(entity, route, model);
      if (typeof outcome !== "string") return [outcome];
      const where = methodName(route.method) === methodName(entity.via) ? "" : `, in version ${route.info.version},`;
      model.problems.push(`${subjectOf(entity)}${where} ${outcome}`);
      return [];
    });
  const idOf = ({ message, key }: BoundEntity): string => `${message.typeName} ${key.map(({ names }) => names).sort()}`;
  for (const [first, second] of Map.groupBy(bound, idOf).values()) {
    if (second) model.problems.push(`${subjectOf(first.entity)} is declared twice with one key. Remove one.`);
  }
  return bound;
}

/** A declaration holds for the later versions, and for earlier ones only if they have none. */
function distance(declared: MethodEndpoint, route: MethodEndpoint): number {
  const behind = route.info.version - declared.info.version;
  return behind >= 0 ? behind : route.info.version - behind;
}

function bindEntity(entity: Entity, route: MethodEndpoint, model: Model): BoundEntity | string {
  const via = methodName(route.method);
  if (!onlyReads(route, model.mapping) || route.method.methodKind !== "unary") {
    return `needs ${via} to be a query that does not stream.`;
  }
  if (route.spec.access?.internalOnly) return `goes through ${via}, which no client may call. Widen its access.`;
  const lookup = entityLookup(entity, route, model);
  if (typeof lookup === "string") return lookup;
  const { fetch, ...found } = lookup;
  return {
    ...found,
    entity,
    route,
    load(key, exchange) {
      let loader = exchange.loaders.get(lookup);
      if (!loader) {
        // Without a cache, as for joins.
        loader = new DataLoader((keys) => fetch(keys as Key[], exchange), { cache: false });
        exchange.loaders.set(lookup, loader);
      }
      return loader.load(key) as Promise<AnyMessage | null>;
    },
  };
}
