// The features of Apollo's subgraph compatibility list that market.ts does not reach.
import { entity, foreignEntity, join, reference } from "@tenon/core";
import assert from "node:assert/strict";
import { items, itemsSubgraph, purchases } from "../examples/federation.ts";
import { Items, ItemSchema, PurchaseSchema } from "../gen/market/v1/market_pb.ts";
import { startApp } from "../support/apps.ts";
import { foreignSubgraph } from "./graph.ts";

const Supplier = foreignEntity("Supplier", { name: "String" });
const Shelf = foreignEntity("Shelf");

const stockroom = {
  modules: [items],
  graphql: {
    federation: {
      sdl:
        `extend schema @link(url: "https://example.com/audit/v1.0", import: ["@audited"]) @composeDirective(name: "@audited")
        directive @audited(by: String!) on OBJECT`,
    },
    entities: [
      ...itemsSubgraph.graphql.entities,
      entity(ItemSchema, { via: Items.method.findItem, key: ["sku", "pack"] }),
    ],
    joins: [join(Shelf, "item", { via: Items.method.batchGetItems, key: "id" })],
    extend({ builder, typeOf, addKey }) {
      builder.objectFields(typeOf(Supplier), (t) => ({ city: t.exposeString("city"), phone: t.exposeString("phone") }));
      builder.queryField(
        "source",
        (t) => t.field({ type: typeOf(Supplier), resolve: () => ({ name: "Acme", city: "provided" }) }),
      );
      builder.objectFields(
        typeOf(ItemSchema),
        (t) => ({
          grams: t.exposeInt("grams"),
          label: t.string({ resolve: ({ name, grams }) => `${name}, ${grams} g` }),
        }),
      );
      const fields = (t) => ({ id: t.exposeID("id", { nullable: false }), terms: t.exposeString("terms") });
      const Offer = builder.interfaceRef("Offer").implement({ fields, resolveType: () => "Coupon" });
      const Coupon = builder.objectRef("Coupon").implement({ interfaces: [Offer] });
      for (const type of [Offer, Coupon]) {
        addKey(type, "id", (all) => all.map(({ id }) => ({ id, terms: `half off ${id}` })));
      }
    },
    directives: {
      "Item": '@audited(by: "finance")',
      "Item.name": '@override(from: "legacy")',
      "Item.pack": "@shareable",
      "Query.source": '@provides(fields: "city")',
      "Item.grams": "@external",
      "Item.label": '@requires(fields: "grams")',
      "Supplier": "@extends",
      "Supplier.city": "@external",
      "Supplier.phone": "@shareable",
      "Shelf": "@interfaceObject",
    },
  },
};

const till = {
  modules: [{ ...purchases, graphql: {} }],
  graphql: {
    federation: true,
    references: [
      reference(PurchaseSchema, "item", {
        to: foreignEntity("Item", { sku: "String", pack: "Int" }),
        key: { sku: "sku", pack: "pack" },
      }),
    ],
  },
};

const legacy = () =>
  foreignSubgraph(
    `type Query { old: Item, sample: Sample, shelf: Shelf, offer: Offer }
    type Item @key(fields: "sku variant { id }") { sku: String!, variant: Variant, name: String!, grams: Int }
    type Variant @shareable { id: ID! }
    type Sample { supplier: Supplier }
    type Supplier @key(fields: "name") { name: String!, city: String @shareable, phone: String @shareable }
    interface Shelf @key(fields: "id") { id: ID! }
    type Rack implements Shelf @key(fields: "id") { id: ID! }
    type Offer @interfaceObject @key(fields: "id") { id: ID! }`,
    {
      root: {
        old: { sku: "sku4", variant: { id: "v304" }, name: "stale", grams: 40 },
        sample: { supplier: { name: "Acme", city: "fetched" } },
        shelf: { __typename: "Rack", id: "i9" },
        offer: { id: "o1" },
      },
      entities: { Item: () => ({ grams: 40 }), Supplier: () => ({ city: "fetched" }), Rack: () => ({}) },
    },
  );

export async function compatibilityList(t, router) {
  await using first = await startApp(stockroom);
  await using second = await startApp(till);
  await using graph = await router.serve({ stockroom: first, till: second, legacy: legacy() });
  const cases = {
    "a key of several fields": ["{ purchases(first: 1) { nodes { item { id } } } }", {
      purchases: { nodes: [{ item: { id: "i307" } }] },
    }],
    "a composite key": ["{ old { id } }", { old: { id: "i304" } }],
    "@override": ["{ old { name } }", { old: { name: "Item 304" } }],
    "@requires on an entity()": ["{ items(first: 1) { nodes { label } } }", {
      items: { nodes: [{ label: "Item 0, 40 g" }] },
    }],
    "@interfaceObject": ["{ shelf { __typename item { name } } }", {
      shelf: { __typename: "Rack", item: { name: "Item 9" } },
    }],
    "an interface with a key": ["{ offer { __typename terms } }", {
      offer: { __typename: "Coupon", terms: "half off o1" },
    }],
  };
  for (const [name, [query, data]] of Object.entries(cases)) {
    await t.step(name, async () => {
      for (const ask of [graph.apollo, graph.graphql]) {
        assert.deepEqual(await ask(query), { data });
      }
    });
  }

  // Hive's router fetches the field from its owner all the same.
  await t.step("@provides and @extends", async () => {
    const { data } = await graph.apollo("{ source { city } sample { supplier { city } } }");
    assert.deepEqual([data.source.city, data.sample.supplier.city], ["provided", "fetched"]);
  });

  await t.step("@composeDirective reaches the supergraph", () => {
    for (const supergraph of graph.supergraphs) {
      assert.match(supergraph, /type Item [^]*?@audited\(by: "finance"\)/);
    }
  });
}
