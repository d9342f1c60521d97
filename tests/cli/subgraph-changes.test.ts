import { entity, graphqlType } from "@tenon/core";
import assert from "node:assert/strict";
import { nodeIdChanges } from "../../src/cli/checks/node-ids.ts";
import { subgraphChanges } from "../../src/cli/checks/subgraph.ts";
import { planSchemas } from "../../src/host/composition/plan.ts";
import { itemsSubgraph } from "../examples/federation.ts";
import { Items, ItemSchema } from "../gen/market/v1/market_pb.ts";

const { graphql } = itemsSubgraph;
const schemaOf = (changed) =>
  planSchemas({ ...itemsSubgraph, graphql: { ...graphql, ...changed } }, []).byVersion.get(1);

Deno.test("tenon check finds a key that is gone and a field that the router's clients lose", () => {
  const before = schemaOf({});
  const after = schemaOf({
    entities: graphql.entities.slice(0, 1),
    directives: { "Item.sku": "@inaccessible" },
  });
  assert.deepEqual(subgraphChanges(before, after).map(({ message }) => message), [
    `The key "sku variant { id }" of 'Item' was removed`,
    "'Item.sku' became @inaccessible",
  ]);
  assert.deepEqual(subgraphChanges(schemaOf({ entities: graphql.entities.slice(0, 1) }), before), []);
  assert.deepEqual(subgraphChanges(schemaOf({ federation: false }), before), []);
});

Deno.test("tenon check finds that the ids of nodes change, also without federation", () => {
  const keyedBy = (key, rename) =>
    schemaOf({
      federation: false,
      directives: undefined,
      entities: [entity(ItemSchema, { via: Items.method.findItem, key })],
      types: [graphqlType(ItemSchema, { rename: { id: "databaseId", ...rename } })],
    });
  const before = keyedBy(["sku", "pack"]);
  assert.deepEqual(nodeIdChanges(before, keyedBy(["pack", "sku"])).map(({ message }) => message), [
    `The ids of 'Item' were made of market.Item and the key "sku pack", and are now made of market.Item and the key "pack sku"`,
  ]);
  assert.equal(nodeIdChanges(schemaOf({}), before).length, 1);
  assert.deepEqual(nodeIdChanges(before, keyedBy(["sku", "pack"], { sku: "code" })), []);
});
