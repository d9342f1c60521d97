import { methodName } from "../../../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../../../mediator/dispatch/endpoint.ts";
import { DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE } from "../../../../mediator/features/paging/cursors.ts";
import { FieldValueError } from "../../../../mediator/values/messages.ts";
import { badValue } from "../../../../mediator/values/requests.ts";
import { type Failed, FailureError, invalid, withFields } from "../../../../mediator/values/result.ts";
import { resolveMasks } from "../../../masks/requests.ts";
import type { Exchange } from "../../execute/context.ts";
import type { InputField, Values } from "../types/inputs.ts";
import { type Asked, initOf, type Lookup, shapeOf, sizeFieldOf } from "./calls.ts";
import type { Join, ManyOptions } from "./options.ts";
import { connectionArguments, type PageSizes } from "../connections/listing.ts";
import type { Model } from "../model/model.ts";
import { isInteger } from "../connections/paged-shape.ts";
import type { SchemaParts } from "../roots/fields.ts";

/** A join that gives a list or a connection. */
interface ListJoin extends Lookup {
  readonly join: Join;
  readonly route: MethodEndpoint;
}

export interface JoinArguments {
  readonly args: readonly [string, InputField][];
  readonly sizes: PageSizes;
  /** @throws GraphQLError */
  read(values: Values, exchange: Exchange): Asked;
}

/** Request fields that commonly cut an answer short. In a batch they would cut off the last keys. */
const CUTS = /^(limit|offset|skip|take|top|page|pageSize|pageToken|perPage|maxResults|cursor|after|before|last)$/;

function optionsOf({ many }: Join): ManyOptions {
  return typeof many === "object" ? many : {};
}

function sizesOf({ join, listing }: ListJoin): PageSizes {
  if (listing) return listing.sizes;
  const { defaultSize, maxSize = Math.max(MAX_PAGE_SIZE, defaultSize ?? 0) } = optionsOf(join);
  return { defaultSize: defaultSize ?? Math.min(DEFAULT_PAGE_SIZE, maxSize), maxSize };
}

/** The request's fields that the join sets itself, and so are no arguments. */
function filledBy({ join, route: { method }, argument, listing }: ListJoin): unknown[] {
  const shape = listing ?? shapeOf(method);
  const counts = listing ? listing.countFlag : sizeFieldOf(join, method);
  return [...argument.oneof?.fields ?? [argument], shape?.token, shape?.size, counts];
}

/** Says what keeps a join from having its arguments, or from giving whole lists. */
export function checkArguments(bound: ListJoin, model: Model): string | undefined {
  const { join, route: { method }, listing, argument } = bound;
  const { input } = method;
  const via = methodName(method);
  const given = optionsOf(join);
  if (listing) {
    const hasOptions = Object.values(given).some((value) => value !== undefined);
    return hasOptions ? `is a connection, with the page sizes of ${via}. Say many: true.` : undefined;
  }
  const { defaultSize, maxSize } = sizesOf(bound);
  if (![defaultSize, maxSize].every((size) => Number.isInteger(size) && size > 0) || defaultSize > maxSize) {
    return `has the defaultSize ${defaultSize} and the maxSize ${maxSize}. Give whole numbers above zero, in that order.`;
  }
  const [limit, shape] = [sizeFieldOf(join, method), shapeOf(method)];
  if (limit ? !isInteger(limit) || limit === shape?.size : given.sizeField !== undefined) {
    return `needs "${
      given.sizeField ?? "first"
    }" to be a whole number in ${input.typeName} that counts for each key. ` +
      "Name such a field with many: { sizeField }.";
  }
  const filled = filledBy(bound);
  if (model.members(input).some(({ field, name }) => name === "first" && !filled.includes(field))) {
    return `has its own argument first. Rename or hide that of ${input.typeName} with graphqlType.`;
  }
  const cut = argument.fieldKind === "list" && join.batchSize !== 1 &&
    input.fields.find((field) => !filled.includes(field) && CUTS.test(field.localName));
  return cut && !(model.isHidden(cut) && (limit || shape))
    ? `could lose the messages of some keys, since "${cut.localName}" of ${via} may count for the whole batch. ` +
      `If it is a limit for each key, say many: { sizeField: "${cut.localName}" }. Otherwise set batchSize: 1.`
    : undefined;
}

/** `first`, or a connection's arguments, and the request's other fields as on a root field. */
export function joinArguments(bound: ListJoin, { model, inputs }: SchemaParts): JoinArguments {
  const { join, route, listing } = bound;
  const { input } = route.method;
  const sizes = sizesOf(bound);
  const limit = listing ? undefined : sizeFieldOf(join, route.method);
  const filled = filledBy(bound);
  const own = new Set(model.members(input).filter(({ field }) => !filled.includes(field)).map(({ name }) => name));
  const others = inputs.argumentsOf(route).filter(([name]) => own.has(name));
  const description = `How many to return. Default: ${sizes.defaultSize}. At most ${sizes.maxSize}.`;

  const explain = (failed: Failed): Failed => {
    const fields = failed.failure.fields.map((violation) => {
      const path = model.graphqlPath(input, violation.path);
      return { ...violation, path: limit && path === model.naming.nameOf(limit) ? "first" : path };
    });
    return fields.length > 0 ? withFields(failed, fields) : failed;
  };
  const convert = (values: Values, exchange: Exchange): Values => {
    try {
      const given = Object.fromEntries(Object.entries(values).filter(([name]) => own.has(name)));
      const init = inputs.convert(input, given, exchange.packed);
      resolveMasks(route, init, { naming: model.naming });
      return init;
    } catch (error) {
      if (error instanceof FieldValueError) throw exchange.errorOf(explain(badValue(error)));
      throw error instanceof FailureError ? exchange.errorOf(explain(error.failed)) : error;
    }
  };

  return {
    args: listing
      ? connectionArguments(listing, others)
      : [["first", { type: "Int", required: false, description }], ...others],
    sizes,
    read(values, exchange) {
      const fields = convert(values, exchange);
      if (listing) {
        const position = Object.fromEntries(Object.entries(values).filter(([name]) => !own.has(name)));
        return { fields, size: Infinity, position, explain };
      }
      const size = Math.min(values.first as number | null ?? sizes.defaultSize, sizes.maxSize);
      if (size < 0) {
        throw exchange.errorOf(invalid([{ path: "first", code: "MIN_VALUE", message: "must be at least 0" }]));
      }
      return { fields: { ...fields, ...limit && initOf(limit, size) }, size, explain };
    },
  };
}
