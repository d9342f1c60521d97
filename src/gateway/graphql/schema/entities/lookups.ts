import type { DescField, DescMessage } from "@bufbuild/protobuf";
import { methodName } from "../../../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../../../mediator/dispatch/endpoint.ts";
import { onlyMessageList } from "../../../../mediator/features/paging/cursors.ts";
import type { AnyMessage } from "../../../../mediator/values/messages.ts";
import type { Exchange } from "../../execute/context.ts";
import { isNumber, type Key, type KeyField, keyField, keyToText } from "./keys.ts";
import type { Entity } from "./options.ts";
import type { Values } from "../types/inputs.ts";
import { batchLookup, joinsInBatches } from "../joins/batches.ts";
import { initOf } from "../joins/calls.ts";
import { forEachDistinct, messageFetcher } from "../joins/singles.ts";
import { isScalarMessage, type Model } from "../model/model.ts";
import { camelCase } from "../model/names.ts";

/** How an entity is fetched in one API version. */
export interface EntityLookup {
  /** That version's message. */
  readonly message: DescMessage;
  readonly key: readonly KeyField[];
  /** The request's field for each field of the key. There are none where the query answers with the caller's own. */
  readonly takes: readonly DescField[];
  /** For each key its message, `null` if there is none, or the error of the call that asked for it. */
  fetch(keys: readonly Key[], exchange: Exchange): Promise<unknown[]>;
}

/** A text says what is wrong. */
export function entityLookup(entity: Entity, route: MethodEndpoint, model: Model): EntityLookup | string {
  const { method } = route;
  const paths = [entity.key ?? "id"].flat();
  const named = [entity.argument ?? []].flat();
  if (paths.length === 0) return "has an empty key. Name the field that identifies it.";
  if (named.length > 0 && named.length !== paths.length) return "needs one argument for each field of its key.";

  const isGet = entity.via.output.typeName === entity.message.typeName ||
    entity.via.output.fields.some((field) => holdsOne(field) && field.message!.typeName === entity.message.typeName);
  const batched = !isGet && joinsInBatches({ argument: named[0] }, method);
  const result = batched ? onlyMessageList(method.output) : resultOf(entity, route);
  if (typeof result === "string") return result;
  const message = result?.message ?? method.output;
  // Another version has a message of its own.
  const follows = methodName(method) !== methodName(entity.via);
  if (follows ? isScalarMessage(message) : message.typeName !== entity.message.typeName) {
    return `needs ${methodName(method)} to answer with one ${entity.message.name}, or with a list of them for a ` +
      "list of keys. Choose another query, or name the fields with argument and result.";
  }
  const key = paths.map((path) => keyField(message, path, model));
  if (!key.every((field) => typeof field !== "string")) return key.find((field) => typeof field === "string")!;
  if (batched && (paths.length > 1 || paths[0].includes("."))) {
    return "can fetch by a nested key, or one of several fields, only through a query for one message. Change via.";
  }

  const scalars = method.input.fields.filter((field) =>
    field.scalar !== undefined && field.fieldKind === (batched ? "list" : "scalar")
  );
  const takes = method.input.fields.length === 0 && named.length === 0
    ? []
    : paths.map((path, index) => argumentOf(scalars, named[index], path, paths.length === 1));
  const misfit = takes.findIndex((field, index) => !field || isNumber(field.scalar!) !== isNumber(key[index].scalar));
  if (misfit >= 0) {
    return `finds no field in ${method.input.typeName} that takes its key "${paths[misfit]}". Name it with argument.`;
  }
  const found = { message, key, takes: takes as DescField[] };
  if (!batched) return { ...found, fetch: oneByOne(found, route, result, entity.batchSize) };
  const { via, batchSize } = entity;
  const options = { via, key: paths[0], match: paths[0], argument: named[0], result: entity.result, batchSize };
  const lookup = batchLookup(options, route);
  if (typeof lookup === "string") return lookup;
  return { ...found, fetch: (keys, exchange) => lookup.fetch(keys.map(([value]) => value), exchange) };
}

function holdsOne(field: DescField): boolean {
  return field.fieldKind === "message" && !isScalarMessage(field.message);
}

/** The field of a response that holds the entity, or nothing where the response is the entity. */
function resultOf({ message, result }: Entity, { method: { output } }: MethodEndpoint): DescField | undefined | string {
  const fields = output.fields.filter(holdsOne);
  if (result !== undefined) {
    return fields.find(({ localName }) => localName === result) ??
      `finds no message "${result}" in ${output.typeName}. Name the field that holds it with result.`;
  }
  if (output.name === message.name) return undefined;
  const alike = fields.filter((field) => field.message!.name === message.name);
  return alike.length === 1 ? alike[0] : output.fields.length === 1 ? fields[0] : undefined;
}

function argumentOf(
  fields: readonly DescField[],
  given: string | undefined,
  path: string,
  alone: boolean,
): DescField | undefined {
  const named = (name: string): DescField | undefined => fields.find(({ localName }) => localName === name);
  if (given !== undefined) return named(given);
  const same = named(camelCase(path.replaceAll(".", "_"))) ?? named(path.split(".").at(-1)!);
  return same ?? (alone && fields.length === 1 ? fields[0] : undefined);
}

/** The fields of a request for one key. */
export function requestFor(takes: readonly DescField[], key: Key): Values {
  const parts = takes.map((field, index) => initOf(field, field.fieldKind === "list" ? [key[index]] : key[index]));
  return Object.assign({}, ...parts);
}

function oneByOne(
  { key: fields, takes }: Omit<EntityLookup, "fetch">,
  route: MethodEndpoint,
  result: DescField | undefined,
  atOnce: number | undefined,
): EntityLookup["fetch"] {
  const fetch = messageFetcher(route, result);
  if (takes.length > 0) {
    return (keys, exchange) =>
      forEachDistinct(keys, keyToText, (key) => fetch(requestFor(takes, key), exchange), atOnce);
  }
  return async (keys, exchange) => {
    const own = await fetch({}, exchange) ?? null;
    if (own === null || own instanceof Error) return keys.map(() => own);
    const text = keyToText(fields.map((field) => field.read(own as AnyMessage)));
    return keys.map((key) => keyToText(key) === text ? own : null);
  };
}
