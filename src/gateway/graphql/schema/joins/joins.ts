import type { DescField } from "@bufbuild/protobuf";
import DataLoader from "dataloader";
import { methodName } from "../../../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../../../mediator/dispatch/endpoint.ts";
import type { AnyMessage } from "../../../../mediator/values/messages.ts";
import { type Exchange, exchangeOf } from "../../execute/context.ts";
import { generated } from "../generated.ts";
import { checkArguments, joinArguments } from "./arguments.ts";
import { batchLookup, joinsInBatches } from "./batches.ts";
import { type Lookup, shapeOf } from "./calls.ts";
import { isNoKey, keyChoices, keyTypeOf } from "./keys.ts";
import { listResolver } from "./lists.ts";
import type { Join } from "./options.ts";
import { singleLookup } from "./singles.ts";
import type { Ref } from "../types/leaves.ts";
import type { Model } from "../model/model.ts";
import { isValidName } from "../model/names.ts";
import { getter } from "../types/outputs.ts";
import type { SchemaParts } from "../roots/fields.ts";
import { onlyReads } from "../roots/place.ts";

/** A join, checked against the operation that one API version has for it. */
export interface BoundJoin extends Lookup {
  readonly join: Join;
  readonly route: MethodEndpoint;
  readonly key: DescField;
}

/** Binds a join to `route`, or says what is wrong with it. */
export function bindJoin(join: Join, route: MethodEndpoint, model: Model): BoundJoin | string {
  const subject = `The join ${join.on.typeName}.${join.name}`;
  const via = methodName(route.method);
  const key = join.on.field[join.key];
  if (!isValidName(join.name) || model.members(join.on).some(({ name }) => name === join.name)) {
    return `${subject} has a name that is taken or not a GraphQL name. Choose another.`;
  }
  if (keyTypeOf(key) === undefined) return `${subject} needs "${join.key}" to be a scalar field.${keyChoices(join.on)}`;
  if (!onlyReads(route, model.mapping) || route.method.methodKind !== "unary") {
    return `${subject} needs ${via} to be a query that does not stream.`;
  }
  const lookup = joinsInBatches(join, route.method) ? batchLookup(join, route) : singleLookup(join, route, model);
  if (typeof lookup === "string") return `${subject} ${lookup}`;
  if (lookup.several && key.fieldKind === "list") {
    return `${subject} would give a list for each of a list of keys. Remove many and result, or use a query for one message.`;
  }
  if (lookup.several && !lookup.listing && route.method.output.field.nextPageToken && !shapeOf(route.method)) {
    return `${subject} would give only the first page of ${via}. Use a query with a page_token and one list.`;
  }
  if (route.spec.access?.internalOnly) {
    return `${subject} goes through ${via}, which no client may call. Widen its access.`;
  }
  const bound = { ...lookup, join, route, key };
  const problem = hasArguments(bound) && checkArguments(bound, model);
  return problem ? `${subject} ${problem}` : bound;
}

function hasArguments({ join, listing }: BoundJoin): boolean {
  return Boolean(join.many || listing);
}

export function addJoin(bound: BoundJoin, parts: SchemaParts): void {
  if (hasArguments(bound)) addListJoin(bound, parts);
  else addPlainJoin(bound, parts);
}

function addListJoin(bound: BoundJoin, parts: SchemaParts): void {
  const { builder, outputs, connections } = parts;
  const { join, key, target, listing } = bound;
  const { args, sizes, read } = joinArguments(bound, parts);
  const type = listing ? connections.typeOf(listing) : [outputs.objectOf(target)];
  builder.objectField(outputs.objectOf(join.on), join.name, (t) =>
    t.field({
      type,
      nullable: (listing ? true : { list: true, items: false }) as Ref,
      description: join.description,
      args: Object.fromEntries(args.map(([name, definition]) => [name, t.arg(definition as Ref)])),
      extensions: { fetches: true, pageSizes: sizes },
      resolve: generated(listResolver(bound, getter(key), read)) as Ref,
    }));
}

function addPlainJoin(bound: BoundJoin, { builder, outputs }: SchemaParts): void {
  const { join, key, target, several } = bound;
  const type = outputs.objectOf(target);
  const readKey = getter(key);

  const load = (value: unknown, exchange: Exchange): unknown => {
    if (isNoKey(value)) return null;
    let loader = exchange.loaders.get(bound);
    if (!loader) {
      // Without a cache, so that a later mutation or event in the same operation sees fresh data.
      loader = new DataLoader((keys) => bound.fetch(keys, exchange), { cache: false });
      exchange.loaders.set(bound, loader);
    }
    return loader.load(value);
  };
  const ofKeys = key.fieldKind === "list";
  builder.objectField(outputs.objectOf(join.on), join.name, (t) =>
    t.field({
      type: ofKeys || several ? [type] : type,
      nullable: (ofKeys ? { list: false, items: true } : several ? { list: true, items: false } : true) as Ref,
      description: join.description,
      extensions: { fetches: true },
      resolve: generated((message: unknown, _args: unknown, context: unknown): Ref => {
        const value = readKey(message as AnyMessage);
        const exchange = exchangeOf(context);
        return ofKeys ? (value as unknown[]).map((each) => load(each, exchange)) : load(value, exchange);
      }),
    }));
}
