import type { DescMessage } from "@bufbuild/protobuf";
import { base64Decode, base64Encode } from "@bufbuild/protobuf/wire";
import * as v from "valibot";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import {
  DEFAULT_PAGE_SIZE,
  encodeCursor,
  type ListField,
  MAX_PAGE_SIZE,
  pagedItems,
} from "../../../mediator/features/paging/cursors.ts";
import type { AnyMessage } from "../../../mediator/values/messages.ts";
import { invalid, ok, type Result } from "../../../mediator/values/result.ts";
import { generated } from "./generated.ts";
import type { InputField, Values } from "./inputs.ts";
import type { Ref } from "./leaves.ts";
import type { Model } from "./model.ts";
import type { Builder } from "./options.ts";
import type { Outputs } from "./outputs.ts";

interface Connection {
  readonly response: AnyMessage;
  readonly nodes: readonly AnyMessage[];
  readonly hasNextPage: boolean;
  readonly hasPreviousPage: boolean;
  /** Whether the list goes on from here though the page is empty, as it may with a method that has no `paging`. */
  readonly resumable: boolean;
  cursorAt(index: number): string;
}

/** What to ask a paged method for, and how to read its answer. */
export interface PageRequest {
  readonly pageSize: number;
  readonly pageToken: string;
  toConnection(response: AnyMessage): Connection;
}

export interface PageSizes {
  readonly defaultSize: number;
  readonly maxSize: number;
}

export function pageSizesOf({ spec: { paging } }: MethodEndpoint): PageSizes {
  return { defaultSize: paging?.defaultSize ?? DEFAULT_PAGE_SIZE, maxSize: paging?.maxSize ?? MAX_PAGE_SIZE };
}

export function connectionArguments({ defaultSize, maxSize }: PageSizes): [string, InputField][] {
  return [
    ["first", {
      type: "Int",
      required: false,
      description: `How many to return. Default: ${defaultSize}. At most ${maxSize}.`,
    }],
    ["after", { type: "String", required: false, description: "Returns what follows this cursor." }],
  ];
}

const Position = v.pipe(
  v.string(),
  v.parseJson(),
  v.strictTuple([v.string(), v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(10 * MAX_PAGE_SIZE))]),
);

/**
 * With `paging`, every item has a keyset cursor that the method takes as its page token. Other methods give a token only
 * for the end of a page, so there an item's cursor is its page's token and the number of items to pass over.
 */
export function planPage(route: MethodEndpoint, items: ListField, { first, after }: Values): Result<PageRequest> {
  const { defaultSize, maxSize } = pageSizesOf(route);
  const size = Math.min(first as number | null ?? defaultSize, maxSize);
  const cursor = (after as string | null ?? "").trim();
  const { paging } = route.spec;
  const position = paging || !cursor ? [cursor, 0] as const : decodePosition(cursor);
  if (size < 0) return invalid([{ path: "first", code: "MIN_VALUE", message: "must be at least 0" }]);
  if (!position) return invalid([{ path: "after", code: "CURSOR", message: "must be a cursor from this list" }]);
  const [pageToken, skip] = position;

  const toConnection = (response: AnyMessage): Connection => {
    // An older version may have another name for it.
    const handledItem = paging && pagedItems(route.info.method!)!.message.name;
    const all = response[items.localName] as AnyMessage[];
    const nodes = all.slice(skip, skip + size);
    const next = response.nextPageToken as string;
    const cursorAt = (index: number): string => {
      if (paging) return encodeCursor(items.message, paging.by, nodes[index], handledItem);
      const passed = skip + index + 1;
      return base64Encode(
        new TextEncoder().encode(JSON.stringify(next && passed >= all.length ? [next, 0] : [pageToken, passed])),
        "url",
      );
    };
    const hasNextPage = Boolean(next) || all.length > skip + size;
    return {
      response,
      nodes,
      cursorAt,
      hasNextPage,
      hasPreviousPage: cursor !== "",
      resumable: hasNextPage && !paging,
    };
  };
  // A page size of 0 would mean the method's default.
  return ok({ pageSize: Math.max(1, skip + size), pageToken, toConnection });
}

function decodePosition(cursor: string): readonly [string, number] | undefined {
  try {
    return v.parse(Position, new TextDecoder().decode(base64Decode(cursor)));
  } catch {
    return undefined;
  }
}

/** The Relay types of one schema. */
export class Connections {
  readonly #builder: Builder;
  readonly #model: Model;
  readonly #outputs: Outputs;
  readonly #refs = new Map<string, Ref>();

  constructor(builder: Builder, model: Model, outputs: Outputs) {
    this.#builder = builder;
    this.#model = model;
    this.#outputs = outputs;
  }

  /** The connection type of a list response. Its other fields, such as a total, stay on the connection. */
  typeOf(response: DescMessage, items: ListField): Ref {
    const model = this.#model;
    const extras = model.members(response).filter(({ field, name }) =>
      field !== items && field !== response.field.nextPageToken && !["edges", "nodes", "pageInfo"].includes(name)
    );
    const node = this.#outputs.objectOf(items.message);
    const stem = model.nameOf(items.message);
    return this.#once(`connection ${(extras.length > 0 ? response : items.message).typeName}`, () => {
      const [edge, pageInfo] = [this.#edgeOf(stem, node), this.#pageInfo()];
      const outputs = extras.map((member) => ({ ...member, ...this.#outputs.ofField(member.field) }));
      const name = model.namespace.isFree(`${stem}Connection`) ? stem : model.nameOf(response).replace(/Response$/, "");
      return this.#builder.objectRef<Connection>(model.namespace.claim(`${name}Connection`)).implement({
        description: `A page of a list of ${stem}.`,
        fields: (t) => ({
          edges: t.field({
            type: [edge],
            nullable: false,
            extensions: { sizedByPage: true },
            resolve: onPage((page) => page.nodes.map((node, index) => ({ node, index, page }))),
          }),
          nodes: t.field({
            type: [node],
            nullable: false,
            extensions: { sizedByPage: true },
            resolve: onPage((page) => page.nodes),
          }),
          pageInfo: t.field({ type: pageInfo, nullable: false, resolve: onPage((page) => page) }),
          ...Object.fromEntries(outputs.map(({ name, type, nullable, description, deprecationReason, read }) => [
            name,
            t.field({
              type,
              nullable,
              description,
              deprecationReason,
              resolve: onPage((page, context) => read(page.response, undefined, context)),
            }),
          ])),
        }),
      });
    });
  }

  #edgeOf(stem: string, node: Ref): Ref {
    type Edge = { node: AnyMessage; index: number; page: Connection };
    return this.#once(
      `edge ${stem}`,
      () =>
        this.#builder.objectRef<Edge>(this.#model.namespace.claim(`${stem}Edge`)).implement({
          description: `One ${stem} in a list.`,
          fields: (t) => ({
            cursor: t.string({ nullable: false, resolve: generated(({ page, index }: Edge) => page.cursorAt(index)) }),
            node: t.field({ type: node, nullable: false, resolve: generated((edge: Edge): Ref => edge.node) }),
          }),
        }),
    );
  }

  #pageInfo(): Ref {
    return this.#once("PageInfo", () =>
      this.#builder.objectRef<Connection>("PageInfo").implement({
        description: "Where a page lies in its list.",
        fields: (t) => ({
          hasNextPage: t.boolean({ nullable: false, resolve: onPage((page) => page.hasNextPage) }),
          hasPreviousPage: t.boolean({ nullable: false, resolve: onPage((page) => page.hasPreviousPage) }),
          startCursor: t.string({ resolve: onPage((page) => page.nodes.length > 0 ? page.cursorAt(0) : null) }),
          endCursor: t.string({
            description: "Pass it as `after` to get the next page.",
            resolve: onPage((page) =>
              page.nodes.length > 0 || page.resumable ? page.cursorAt(page.nodes.length - 1) : null
            ),
          }),
        }),
      }));
  }

  #once(key: string, define: () => Ref): Ref {
    if (!this.#refs.has(key)) this.#refs.set(key, define());
    return this.#refs.get(key);
  }
}

function onPage(read: (page: Connection, context: unknown) => unknown): Ref {
  return generated((page: Connection, _args: unknown, context: unknown) => read(page, context));
}
