import { type DescField, ScalarType } from "@bufbuild/protobuf";
import { base64Decode, base64Encode } from "@bufbuild/protobuf/wire";
import * as v from "valibot";
import { decodeCursor, encodeCursor, MAX_PAGE_SIZE, pagedItems } from "../../../../mediator/features/paging/cursors.ts";
import { fitsInToken, type Span, toToken } from "../../../../mediator/features/paging/tokens.ts";
import type { AnyMessage } from "../../../../mediator/values/messages.ts";
import {
  type Awaitable,
  invalid,
  ok,
  type Result,
  type Violation,
  withFields,
} from "../../../../mediator/values/result.ts";
import type { Values } from "../types/inputs.ts";
import type { Listing } from "./listing.ts";

/** The value of a connection's field. */
export interface Connection {
  readonly response: AnyMessage;
  /** The field that the nodes come from. */
  readonly items: DescField;
  readonly nodes: readonly unknown[];
  readonly hasNextPage: boolean;
  readonly hasPreviousPage: boolean;
  /** Whether the list goes on from here though the page is empty, as it may with a method that has no `paging`. */
  readonly resumable: boolean;
  cursorAt(index: number): string;
  /** Asks for a response that has the total, where the listing has a flag for that. */
  counted(): Promise<AnyMessage>;
}

export interface Calls {
  /** Calls the method with the field's own arguments and these request fields. */
  send(fields: Values): Awaitable<Result<unknown>>;
  /** @throws GraphQLError */
  unwrap(result: Result<unknown>): AnyMessage;
}

/** What to ask a paged method for, and how to read its answer. */
interface PageRequest {
  readonly size: number;
  readonly token: string | Uint8Array;
  read(response: AnyMessage): Omit<Connection, "items" | "counted">;
  /** Says which arguments the method's refusal of the token is about. */
  blame?(violation: Violation): Violation[];
}

/** Answers a connection's arguments. @throws GraphQLError */
export async function fetchPage(listing: Listing, values: Values, { send, unwrap }: Calls): Promise<Connection> {
  const planned = planPage(listing, values);
  if (!planned.ok) return unwrap(planned) as never;
  const { size, token, read, blame } = planned.value;
  const ask = (size: number, token: PageRequest["token"]): Record<string, unknown> => {
    const fields: Record<string, unknown> = { [listing.token.localName]: token };
    // A page size of 0 would mean the method's default.
    if (listing.size) fields[listing.size.localName] = Math.max(1, size);
    return fields;
  };
  const answer = await send(ask(size, token));
  const toArguments = (violation: Violation): Violation[] => {
    if (isAbout(violation, listing.token)) return blame?.(violation) ?? [{ ...violation, path: "after" }];
    const path = listing.previous && isGiven(values.last) ? "last" : "first";
    return [isAbout(violation, listing.size) ? { ...violation, path } : violation];
  };
  const named = answer.ok || !answer.failure.fields.some((each) => isAbout(each, listing.token, listing.size))
    ? answer
    : withFields(answer, answer.failure.fields.flatMap(toArguments));

  // A call of its own needs no look at the selection, can be deferred, and is cached once for all pages.
  let counting: Promise<AnyMessage> | undefined;
  const count = async (): Promise<AnyMessage> =>
    unwrap(await send({ ...ask(1, tokenOf(listing, "")), [listing.countFlag!.localName]: true }));
  return Object.assign(read(unwrap(named)), { items: listing.items, counted: () => counting ??= count() });
}

function isAbout({ path }: Violation, ...fields: (DescField | undefined)[]): boolean {
  return fields.some((field) => path === field?.localName || path === field?.name);
}

function isGiven(value: unknown): boolean {
  return value !== undefined && value !== null;
}

function badCursor(path: string): Violation {
  return { path, code: "CURSOR", message: "must be a cursor from this list" };
}

function planPage(listing: Listing, values: Values): Result<PageRequest> {
  const { route: { spec }, sizes, previous } = listing;
  // Other lists may have fields of their own by these names.
  const [first, last] = [values.first, previous && values.last] as (number | null | undefined)[];
  const after = (values.after as string | null ?? "").trim();
  const before = previous ? (values.before as string | null ?? "").trim() : "";
  if (isGiven(first) && isGiven(last)) {
    return invalid([{ path: "last", code: "CONFLICT", message: "cannot be given with first. Leave one of them out" }]);
  }
  const size = Math.min(first ?? last ?? sizes.defaultSize, sizes.maxSize);
  if (size < 0) {
    return invalid([{ path: isGiven(last) ? "last" : "first", code: "MIN_VALUE", message: "must be at least 0" }]);
  }
  const backward = isGiven(last) || (!isGiven(first) && before !== "" && after === "");
  if (!spec.paging) return byOffset(listing, size, after);
  // A gateway's cursors from before it was told of the service's `paging` stay valid.
  if (spec.upstream && !backward && !before && decodePosition(listing, after)) return byOffset(listing, size, after);
  return byKeys(listing, size, { after, before, backward });
}

/** With `paging`, every item has a keyset cursor, of which the method's page tokens are made. */
function byKeys({ route, items, next, previous }: Listing, size: number, span: Span): Result<PageRequest> {
  const { by, backward: turns } = route.spec.paging!;
  const refused = (isRight: (cursor: string) => unknown): Violation[] =>
    (["after", "before"] as const).filter((name) => span[name] && !isRight(span[name])).map(badCursor);
  const unfit = turns && (span.after || span.before) ? refused(fitsInToken) : [];
  if (unfit.length > 0) return invalid(unfit);
  // An older version may have another name for it.
  const handledItem = pagedItems(route.info.method!)!.message;

  const read: PageRequest["read"] = (response) => {
    const all = response[items.localName] as AnyMessage[];
    const nodes = span.backward ? all.slice(Math.max(0, all.length - size)) : all.slice(0, size);
    const more = Boolean(response[(span.backward ? previous! : next).localName]) || all.length > size;
    return {
      response,
      nodes,
      cursorAt: (index) => encodeCursor(items.message!, by, nodes[index], handledItem.name),
      hasNextPage: span.backward ? span.before !== "" : more,
      hasPreviousPage: span.backward ? more : span.after !== "",
      resumable: false,
    };
  };
  const blame = (): Violation[] => {
    const wrong = refused((cursor) => decodeCursor(handledItem, by, cursor));
    const message = "was refused by a release or a service that pages only forward";
    return wrong.length > 0 ? wrong : [{ path: span.before ? "before" : "last", code: "UNSUPPORTED", message }];
  };
  return ok({ size, token: toToken(span), read, blame: span.backward || span.before ? blame : undefined });
}

const MAX_SKIP = 10 * MAX_PAGE_SIZE;
const upTo = (max: number): v.GenericSchema<number> => v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(max));

/** A page's token, how many of its items to pass over, and the size to ask for if that does not follow from them. */
const Position = v.pipe(
  v.string(),
  v.parseJson(),
  v.union([
    v.strictTuple([v.string(), upTo(MAX_SKIP)]),
    v.strictTuple([v.string(), upTo(Number.MAX_SAFE_INTEGER), upTo(MAX_SKIP + MAX_PAGE_SIZE)]),
  ]),
);

/** Other methods give a token only for the end of a page, so an item's cursor is a position in its page. */
function byOffset(listing: Listing, size: number, cursor: string): Result<PageRequest> {
  const { items, wrapper, next, standard } = listing;
  const position = cursor ? decodePosition(listing, cursor) : ["", 0] as const;
  if (!position) return invalid([badCursor("after")]);
  const [token, skip, asked = skip + size] = position;

  const read: PageRequest["read"] = (response) => {
    const holder = wrapper ? response[wrapper.localName] as AnyMessage | undefined : response;
    const all = holder?.[items.localName] as unknown[] | undefined ?? [];
    const nodes = all.slice(skip, skip + size);
    const sent = response[next.localName] as string | Uint8Array | undefined ?? "";
    const nextToken = typeof sent === "string" ? sent : base64Encode(sent, "url");
    // A service that sends more than it is asked for would send ever more, and the page would never end.
    const fixed = !standard && (all.length > asked || position.length > 2) ? [asked] : [];
    const cursorAt = (index: number): string => {
      const passed = skip + index + 1;
      const position = nextToken && passed >= all.length ? [nextToken, 0] : [token, passed, ...fixed];
      return base64Encode(new TextEncoder().encode(JSON.stringify(position)), "url");
    };
    const hasNextPage = nextToken !== "" || all.length > skip + size;
    return { response, nodes, cursorAt, hasNextPage, hasPreviousPage: cursor !== "", resumable: hasNextPage };
  };
  return ok({ size: asked, token: tokenOf(listing, token), read });
}

/** A cursor holds a `bytes` token in base64. */
function tokenOf({ token }: Listing, text: string): string | Uint8Array {
  return token.scalar === ScalarType.BYTES ? base64Decode(text) : text;
}

function decodePosition(listing: Listing, cursor: string): v.InferOutput<typeof Position> | undefined {
  try {
    const position = v.parse(Position, new TextDecoder().decode(base64Decode(cursor)));
    tokenOf(listing, position[0]);
    return position;
  } catch {
    return undefined;
  }
}
