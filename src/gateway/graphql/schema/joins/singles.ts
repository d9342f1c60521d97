import type { DescField, DescMethod } from "@bufbuild/protobuf";
import { GraphQLError } from "graphql";
import { methodName } from "../../../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../../../mediator/dispatch/endpoint.ts";
import { onlyMessageList } from "../../../../mediator/features/paging/cursors.ts";
import type { AnyMessage } from "../../../../mediator/values/messages.ts";
import type { Exchange } from "../../execute/context.ts";
import type { Values } from "../types/inputs.ts";
import {
  type Asked,
  initOf,
  type Lookup,
  NO_ARGUMENTS,
  PageReader,
  pageSizeFor,
  send,
  shapeOf,
  sizeFieldOf,
} from "./calls.ts";
import { identityOf, keyConverter, keyTypeOf } from "./keys.ts";
import type { JoinOptions } from "./options.ts";
import { type Listing, listingOf } from "../connections/listing.ts";
import { isScalarMessage, type Model } from "../model/model.ts";
import { getter } from "../types/outputs.ts";
import { fetchPage } from "../connections/pages.ts";
import { optionsOf } from "../roots/place.ts";

const DEFAULT_CALLS_AT_ONCE = 16;

/** Gives one key's value, or its error. `key` is the request's field that holds it. */
type FetchOne = (key: Values, exchange: Exchange, asked: Asked) => Promise<unknown>;

/** For a query that takes one key. A text says what is wrong. */
export function singleLookup(join: JoinOptions, route: MethodEndpoint, model: Model): Lookup | string {
  const { output } = route.method;
  const listing = listingOf(route, optionsOf(route), model);
  const argument = argumentOf(join, route.method, listing);
  if (!argument) {
    return `needs ${methodName(route.method)} to be a query with one list of keys in its request and one list of ` +
      "messages in its response, or with a scalar field for one key. Name that field with argument.";
  }
  const named: string | undefined = join.result ?? optionsOf(route).result;
  if (listing && (named === undefined || named === (listing.wrapper ?? listing.items).localName)) {
    const fetch = oneByOne(join, argument, pageFetcher(listing));
    return { target: listing.items.message ?? output, several: true, argument, listing, fetch };
  }

  const result = named === undefined ? defaultResultOf(join, route.method) : output.field[named];
  if (result ? !holdsObjects(result) : named !== undefined || isScalarMessage(output)) {
    return `finds no message to answer with in ${output.typeName}. Name a field that holds one with result.`;
  }
  const several = result?.fieldKind === "list";
  if (join.many && !several) {
    return `finds no list of messages in ${output.typeName}. Name one with result, or remove many.`;
  }
  const fetch = oneByOne(join, argument, several ? listFetcher(route, result) : messageFetcher(route, result));
  return { target: result?.message ?? output, several, argument, fetch };
}

function oneByOne({ batchSize }: JoinOptions, argument: DescField, fetchOne: FetchOne): Lookup["fetch"] {
  const convert = keyConverter(argument);
  return (given, exchange, asked = NO_ARGUMENTS) =>
    forEachDistinct(
      given.map(convert),
      identityOf,
      (key) => fetchOne(initOf(argument, key), exchange, asked),
      batchSize,
    );
}

/** Each key's value or null, from one call for each distinct key, with `atOnce` calls at a time. */
export async function forEachDistinct<K>(
  keys: readonly K[],
  textOf: (key: K) => string,
  call: (key: K) => Promise<unknown>,
  atOnce: number = DEFAULT_CALLS_AT_ONCE,
): Promise<unknown[]> {
  const distinct = new Map(keys.map((key) => [textOf(key), key]));
  const found = new Map<string, unknown>();
  const waiting = distinct.entries();
  const work = async (): Promise<void> => {
    for (const [text, key] of waiting) found.set(text, await call(key));
  };
  await Promise.all(Array.from({ length: Math.min(distinct.size, atOnce) }, work));
  return keys.map((key) => found.get(textOf(key)) ?? null);
}

export function messageFetcher(
  route: MethodEndpoint,
  result: DescField | undefined,
): (key: Values, exchange: Exchange) => Promise<unknown> {
  const read = result && getter(result);
  return async (key, exchange) => {
    const answer = await send(route, key, exchange);
    if (answer.ok) return read ? read(answer.value as AnyMessage) : answer.value;
    return answer.failure.code === "NOT_FOUND" ? null : exchange.errorOf(answer);
  };
}

function listFetcher(route: MethodEndpoint, result: DescField): FetchOne {
  const [read, shape] = [getter(result), shapeOf(route.method)];
  return async (key, exchange, { fields, size, explain }) => {
    const pages = new PageReader(route, shape, exchange);
    let list: unknown[] = [];
    const failed = await pages.read({ ...fields, ...pageSizeFor(route, shape, size), ...key }, (response) => {
      list = list.concat(read(response)).slice(0, size);
      return list.length < size;
    });
    const isMissing = failed?.failure.code === "NOT_FOUND" && !pages.hasAnswered;
    return failed && !isMissing ? exchange.errorOf(explain(failed)) : list;
  };
}

function pageFetcher(listing: Listing): FetchOne {
  return (key, exchange, { fields, position, explain }) =>
    fetchPage(listing, position!, {
      send: (page) => send(listing.route, { ...fields, ...page, ...key }, exchange),
      unwrap: (outcome) => exchange.unwrap(outcome.ok ? outcome : explain(outcome)) as AnyMessage,
    }).catch((error) => error instanceof GraphQLError && error.extensions.code === "NOT_FOUND" ? null : error);
}

function argumentOf(join: JoinOptions, method: DescMethod, listing: Listing | undefined): DescField | undefined {
  const { argument, key, match = "id" } = join;
  const shape = listing ?? shapeOf(method);
  const others = [shape?.token, shape?.size, join.many && sizeFieldOf(join, method)];
  const fields = method.input.fields.filter((field) =>
    field.fieldKind !== "list" && keyTypeOf(field) !== undefined && !others.includes(field)
  );
  const named = (name: string): DescField | undefined => fields.find(({ localName }) => localName === name);
  if (argument !== undefined) return named(argument);
  const scalars = fields.filter(({ fieldKind }) => fieldKind === "scalar");
  const candidates = scalars.length > 0 ? scalars : fields;
  // The `id` of an article is not the `id` of its comments.
  const byName = join.many && join.match !== undefined ? named(match) ?? named(key) : named(key) ?? named(match);
  return byName ?? (candidates.length === 1 ? candidates[0] : undefined);
}

function defaultResultOf({ many }: JoinOptions, method: DescMethod): DescField | undefined {
  const { output } = method;
  const only = many || shapeOf(method) ? onlyMessageList(output) : output.fields.length === 1 && output.fields[0];
  return only && holdsObjects(only) ? only : undefined;
}

function holdsObjects({ message, fieldKind }: DescField): boolean {
  return message !== undefined && fieldKind !== "map" && !isScalarMessage(message);
}
