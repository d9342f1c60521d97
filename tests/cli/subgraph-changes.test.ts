import assert from "node:assert/strict";
import { subgraphChanges } from "../../src/cli/checks/subgraph.ts";
import { planSchemas } from "../../src/host/composition/plan.ts";
import { itemsSubgraph } from "../examples/federation.ts";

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
