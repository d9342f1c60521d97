import assert from "node:assert/strict";
import { calls, itemsSubgraph, purchasesSubgraph } from "../examples/federation.ts";
import { startApp } from "../support/apps.ts";
import { foreignSubgraph } from "./graph.ts";

const users = () =>
  foreignSubgraph(
    `type Query { users: UserPage, node(id: ID!): Node, picks(count: Int!): [Item] }
    interface Node { id: ID! }
    scalar DateTime
    type UserPage { nodes: [User!]!, pageInfo: PageInfo! }
    type PageInfo @shareable { hasNextPage: Boolean!, hasPreviousPage: Boolean!, startCursor: String, endCursor: String }
    type User implements Node @key(fields: "login") { id: ID!, login: ID!, name: String, country: Country, seen: DateTime }
    type Country @key(fields: "code") { code: ID!, vat: Int }
    type Item @key(fields: "id", resolvable: false) { id: ID! }`,
    {
      root: {
        users: { nodes: ["ann", "bob", "cy"].map((login) => ({ login, country: { code: "DE", vat: 19 } })) },
        picks: ({ count }) => Array.from({ length: count }, (_, at) => ({ id: `i${count - 1 - at}` })),
      },
      entities: { User: ({ login }) => ({ name: login.toUpperCase() }) },
    },
  );

export async function threeSubgraphs(t, router) {
  const env = { JWT_SECRET: crypto.randomUUID() };
  await using items = await startApp(itemsSubgraph, { env });
  await using purchases = await startApp(purchasesSubgraph, { env });
  await using graph = await router.serve({ items, purchases, users: users() });
  const token = await purchases.issueToken({ id: "ann", roles: [] });

  await t.step("references are resolved elsewhere, and a refusal stays in its place with its extensions", async () => {
    const { data, errors } = await graph.graphql(`{
      purchases { nodes { buyer { name } item { name price { cents labels { key } } } gifts { name } } pageInfo { hasNextPage } }
    }`);
    assert.deepEqual(data.purchases.nodes, [
      {
        buyer: { name: "ANN" },
        item: { name: "Item 0", price: { cents: "250", labels: [{ key: "tax" }] } },
        gifts: [{ name: "Item 2" }, null, { name: "Item 1" }],
      },
      { buyer: { name: "BOB" }, item: null, gifts: [] },
      { buyer: { name: "ANN" }, item: null, gifts: [] },
    ]);
    const { path, extensions } = errors.find(({ extensions }) => extensions?.reason === "UNRELEASED");
    assert.deepEqual([path.slice(0, 4), extensions.code], [["purchases", "nodes", 1, "item"], "PERMISSION_DENIED"]);
  });

  await t.step("a field on a foreign entity takes one call, as the caller", async () => {
    const query = "{ users { nodes { purchases(first: 5) { id } } } }";
    calls.length = 0;
    const { data } = await graph.graphql(query, { token });
    assert.deepEqual(data.users.nodes.map((user) => user.purchases.map(({ id }) => id)), [["p0", "p2"], ["p1"], []]);
    assert.deepEqual(calls, [["ann", "bob", "cy"]]);
    assert.equal((await graph.graphql(query)).errors[0].extensions.code, "UNAUTHENTICATED");
  });

  await t.step("a fetch of 600 entities passes the default limits, in order and in batches", async () => {
    calls.length = 0;
    const { data, errors } = await graph.graphql(
      "{ picks(count: 600) { name sku pack variant { id } price { cents quotedAt labels { key value } } } }",
    );
    assert.equal(errors, undefined);
    assert.deepEqual(data.picks.map(({ name }) => name), Array.from({ length: 600 }, (_, at) => `Item ${599 - at}`));
    assert.deepEqual(calls.map(({ length }) => length), Array(6).fill(100));
  });

  await t.step("@requires gets the other subgraph's value", async () => {
    for (const ask of [graph.apollo, graph.graphql]) {
      const { data } = await ask("{ users { nodes { country { shippingCents } } } }");
      assert.deepEqual(data.users.nodes[0], { country: { shippingCents: 595 } });
    }
  });

  await t.step("@inaccessible hides a field, and @tag reaches the supergraph", async () => {
    const { errors } = await graph.graphql("{ items { nodes { supplier } } }");
    assert.match(errors[0].message, /Cannot query field "supplier"/);
    for (const supergraph of graph.supergraphs) {
      assert.match(supergraph, /ItemConnection .*@tag\(name: "public"\)/);
    }
  });

  await t.step("a subscription's events get fields of the other subgraphs", async () => {
    const response = await graph.send("subscription { watchPurchases { id buyer { name } item { name } } }", {
      token,
      headers: { accept: "text/event-stream" },
    });
    const events = [...(await response.text()).matchAll(/^data: (.+)/gm)].map(([, json]) => JSON.parse(json));
    assert.deepEqual(events.map(({ data }) => data.watchPurchases), [{
      id: "p0",
      buyer: { name: "ANN" },
      item: { name: "Item 0" },
    }, { id: "p2", buyer: { name: "ANN" }, item: null }]);
  });
}

export async function oddSubgraphs(_t, { compose }) {
  const sdlOf = async (name, application, options) => {
    await using app = await startApp({ ...application, graphql: { ...application.graphql, ...options } });
    return { name, url: `http://${name}.invalid`, sdl: (await app.graphql("{ _service { sdl } }")).data._service.sdl };
  };
  const extend = ({ builder }) => builder.mutationType({ fields: (t) => ({ ring: t.int({ resolve: () => 1 }) }) });
  const others = [
    await sdlOf("items", itemsSubgraph, { federation: { node: true }, mapping: 2 }),
    await sdlOf("bell", { modules: [] }, { federation: true, extend }),
    await sdlOf("empty", { modules: [] }, {
      federation: true,
      extend: ({ builder }) => builder.enumType("E", { values: ["A"] }),
    }),
  ];
  const directives = {
    "Purchase.total":
      '@authenticated @requiresScopes(scopes: [["read"]]) @policy(policies: [["own"]]) @cost(weight: 2)',
  };
  const plain = { extend: undefined, directives, mapping: 2 };
  for (
    const { errors, supergraphSdl } of await compose([...others, await sdlOf("purchases", purchasesSubgraph, plain)])
  ) {
    assert.deepEqual(errors, []);
    assert.match(supergraphSdl, /node\(id: ID!\): Node @join__field\(graph: ITEMS\)/);
    assert.match(supergraphSdl, /total: Money .*@requiresScopes/);
    assert.doesNotMatch(supergraphSdl, /\b_:/);
  }
  const second = await sdlOf("purchases", purchasesSubgraph, { ...plain, federation: { node: true } });
  for (const { errors } of await compose([...others, second])) {
    assert.match(errors.join(), /Query\.node/);
  }
}
