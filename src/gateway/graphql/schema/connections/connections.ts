import type { DescField } from "@bufbuild/protobuf";
import type { AnyMessage } from "../../../../mediator/values/messages.ts";
import { stemOf } from "./names.ts";
import { generated } from "../generated.ts";
import type { Ref } from "../types/leaves.ts";
import type { Listing } from "./listing.ts";
import type { Member, Model } from "../model/model.ts";
import type { Builder } from "../options.ts";
import { nameOfRef, type Outputs } from "../types/outputs.ts";
import { holdsLeaves } from "./paged-shape.ts";
import type { Connection } from "./pages.ts";

/** The fields of a list's response, such as a total, that stay on its connection. */
function extrasOf({ route, items, wrapper, next, previous }: Listing, model: Model): Member[] {
  const used: unknown[] = [wrapper ?? items, next, previous];
  return model.members(route.method.output).filter(({ field, name }) =>
    !used.includes(field) && !["edges", "nodes", "pageInfo"].includes(name)
  );
}

/** The type of a list's items. */
interface NodeType {
  readonly type: Ref;
  readonly nullable: boolean;
  readonly name: string;
}

/** The Relay types of one schema. */
export class Connections {
  readonly #builder: Builder;
  readonly #model: Model;
  readonly #outputs: Outputs;
  readonly #refs = new Map<string, Ref>();
  readonly #stems = new Map<string, string>();
  /** For each list of leaves, since lists that share a type may hold their values differently. */
  readonly #converters = new Map<DescField, (items: readonly unknown[], context: unknown) => unknown[]>();

  constructor(builder: Builder, model: Model, outputs: Outputs) {
    this.#builder = builder;
    this.#model = model;
    this.#outputs = outputs;
  }

  typeOf(listing: Listing): Ref {
    const model = this.#model;
    const { items, total, countFlag, previous, route: { method: { output: response } } } = listing;
    const extras = extrasOf(listing, model);
    const node = this.#nodeOf(items);
    const ofLeaves = holdsLeaves(items);
    const stem = this.#stems.get(node.name) ?? (ofLeaves ? node.name : stemOf(node.name, items, model));
    this.#stems.set(node.name, stem);
    const key = extras.length > 0 ? [response.typeName, Boolean(countFlag), Boolean(previous)] : `of ${node.name}`;
    return this.#once(`connection ${key}`, () => {
      const [edge, pageInfo] = [this.#edgeOf(stem, node), this.#pageInfo()];
      const outputs = extras.map((member) => ({ ...member, ...this.#outputs.ofField(member.field) }));
      if (total && !extras.some(({ name }) => name === "totalCount")) {
        outputs.push({
          field: total,
          name: "totalCount",
          description: "How many items the whole list has.",
          deprecationReason: undefined,
          type: "Int",
          nullable: true,
          read: (message: AnyMessage) =>
            message[total.localName] === undefined ? null : Number(message[total.localName]),
        });
      }
      const name = model.namespace.isFree(`${stem}Connection`) ? stem : model.nameOf(response).replace(/Response$/, "");
      return this.#builder.objectRef<Connection>(model.namespace.claim(`${name}Connection`)).implement({
        description: `A page of a list of ${node.name}.`,
        fields: (t) => ({
          edges: t.field({
            type: [edge],
            nullable: false,
            extensions: { sizedByPage: true },
            resolve: onPage(
              ofLeaves
                ? (page, context) =>
                  page.nodes.flatMap((item, index) =>
                    this.#converters.get(page.items)!([item], context).map((node) => ({ node, index, page }))
                  )
                : (page) => page.nodes.map((node, index) => ({ node, index, page })),
            ),
          }),
          nodes: t.field({
            type: [node.type],
            nullable: { list: false, items: node.nullable } as Ref,
            extensions: { sizedByPage: true },
            resolve: onPage(
              ofLeaves
                ? (page, context) => this.#converters.get(page.items)!(page.nodes, context)
                : (page) => page.nodes,
            ),
          }),
          pageInfo: t.field({ type: pageInfo, nullable: false, resolve: onPage((page) => page) }),
          ...Object.fromEntries(outputs.map(({ field, name, type, nullable, description, deprecationReason, read }) => [
            name,
            t.field({
              type,
              nullable,
              description,
              deprecationReason,
              ...countFlag && field === total
                ? {
                  extensions: { runsOperation: true },
                  resolve: onPage(async (page, context) => read(await page.counted(), undefined, context)),
                }
                : { resolve: onPage((page, context) => read(page.response, undefined, context)) },
            }),
          ])),
        }),
      });
    });
  }

  #nodeOf(items: DescField): NodeType {
    const { type: [type], nullable: { items: nullable }, read } = this.#outputs.ofField(items);
    if (!holdsLeaves(items)) return { type, nullable, name: this.#model.nameOf(items.message!) };
    // As in a plain list, a value that cannot be shown is left out and reported.
    const convert = (some: readonly unknown[], context: unknown): unknown[] =>
      read({ $typeName: items.parent.typeName, [items.localName]: some }, undefined, context) as unknown[];
    this.#converters.set(items, convert);
    return { type, nullable, name: (nullable ? "Nullable" : "") + nameOfRef(type) };
  }

  #edgeOf(stem: string, { type, nullable, name }: NodeType): Ref {
    type Edge = { node: unknown; index: number; page: Connection };
    return this.#once(
      `edge ${name}`,
      () =>
        this.#builder.objectRef<Edge>(this.#model.namespace.claim(`${stem}Edge`)).implement({
          description: `One ${name} in a list.`,
          fields: (t) => ({
            cursor: t.string({ nullable: false, resolve: generated(({ page, index }: Edge) => page.cursorAt(index)) }),
            node: t.field({ type, nullable, resolve: generated((edge: Edge): Ref => edge.node) }),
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
