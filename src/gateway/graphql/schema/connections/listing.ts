import { type DescField, type DescMethod, ScalarType } from "@bufbuild/protobuf";
import { methodName } from "../../../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../../../mediator/dispatch/endpoint.ts";
import { DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE, previousTokenOf } from "../../../../mediator/features/paging/cursors.ts";
import type { InputField } from "../types/inputs.ts";
import type { Model } from "../model/model.ts";
import type { FieldOptions } from "../options.ts";
import { anyShape, holdsLeaves, isInteger, leafShape, type PagedShape, standardShape } from "./paged-shape.ts";

export interface PageSizes {
  readonly defaultSize: number;
  readonly maxSize: number;
  /** Whether `last` sets the size too. */
  readonly backward?: boolean;
}

export function pageSizesOf({ spec: { paging } }: MethodEndpoint): PageSizes {
  return { defaultSize: paging?.defaultSize ?? DEFAULT_PAGE_SIZE, maxSize: paging?.maxSize ?? MAX_PAGE_SIZE };
}

/** A paged query as a connection. */
export interface Listing extends PagedShape {
  readonly route: MethodEndpoint;
  readonly sizes: PageSizes;
  /** Whether it has the fields that `paging` needs. */
  readonly standard: boolean;
  /** The response's `previous_page_token`, if the list pages backward. */
  readonly previous: DescField | undefined;
  readonly total: DescField | undefined;
  /** The request's flag that asks for the total. Without one, every response has it. */
  readonly countFlag: DescField | undefined;
  /** The names of the request's fields that the connection sets, and that are therefore no arguments. */
  readonly replaced: readonly string[];
}

/** Gives nothing if the method is not paged, or if what the schema shows of it makes no connection. */
export function listingOf(route: MethodEndpoint, options: FieldOptions<DescMethod>, model: Model): Listing | undefined {
  const { method, spec: { paging } } = route;
  const standard = standardShape(method);
  const takesAny = model.mapping.anyPageTokens && !paging;
  const usual = standard ?? (takesAny ? anyShape(method) : undefined);
  const shape = usual && !holdsLeaves(usual.items) ? usual : takesAny ? leafShape(method) : undefined;
  if (!shape) return undefined;
  if ([shape.items, shape.wrapper].some((field) => field && model.isHidden(field))) return undefined;
  const members = model.members(method.input);
  const takes = (...names: string[]): boolean => members.some(({ name }) => names.includes(name));
  if (takes("first", "after")) return undefined;

  // An older version offers only what its own contract has.
  const previous = paging?.backward ? previousTokenOf(method) : undefined;
  if (previous && takes("last", "before")) {
    model.problems.push(
      `${
        methodName(method)
      } pages backward, and has a field "last" or "before" of its own. Rename it with graphqlType.`,
    );
  }
  const { totalCount, totalSize } = method.output.field;
  const total = [totalCount, totalSize].find((field) => field && isInteger(field) && !model.isHidden(field));
  const countFlag = total && flagOf(method, options.count);
  const namesOf = (...fields: (DescField | undefined)[]): string[] =>
    members.filter(({ field }) => fields.some((each) => each === field)).map(({ name }) => name);
  return {
    ...shape,
    route,
    sizes: { ...pageSizesOf(route), backward: previous !== undefined },
    standard: standard !== undefined,
    previous,
    total,
    countFlag,
    replaced: [...standard ? ["pageSize", "pageToken"] : namesOf(shape.size, shape.token), ...namesOf(countFlag)],
  };
}

/** Reports a `count` that would do nothing. A version that only inherits the option may lack its fields. */
export function checkCount(
  { method, adapters }: MethodEndpoint,
  { count }: FieldOptions<DescMethod>,
  listing: Listing | undefined,
  model: Model,
): void {
  if (count === undefined || listing?.countFlag || (adapters.length > 0 && !adapters[0].exposure.graphql)) return;
  model.problems.push(
    `${methodName(method)} has the option count: "${count}". It must be a connection, with that bool field in its ` +
      "request, and an integer total_count or total_size in its response.",
  );
}

function flagOf({ input }: DescMethod, name: string | undefined): DescField | undefined {
  const field = input.fields.find(({ localName }) => localName === name);
  return field?.fieldKind === "scalar" && field.scalar === ScalarType.BOOL && !field.oneof ? field : undefined;
}

/** A connection's arguments, given the fields of its request. */
export function connectionArguments(listing: Listing, own: readonly [string, InputField][]): [string, InputField][] {
  const { defaultSize, maxSize } = listing.sizes;
  const argument = (name: string, type: string, description: string): [string, InputField] => [
    name,
    { type, required: false, description },
  ];
  return [
    argument("first", "Int", `How many to return. Default: ${defaultSize}. At most ${maxSize}.`),
    argument("after", "String", "Returns what follows this cursor."),
    ...listing.previous
      ? [
        argument("last", "Int", `How many to return from the end, in place of \`first\`. At most ${maxSize}.`),
        argument("before", "String", "Returns what precedes this cursor."),
      ]
      : [],
    ...own.filter(([name]) => !listing.replaced.includes(name)),
  ];
}
