import { buildSchema, parse } from "graphql";
import assert from "node:assert/strict";
import { measure } from "../../../../src/gateway/graphql/guards/measure.ts";

const schema = buildSchema(`
  interface Node { id: ID }
  type Cat implements Node { id: ID, name: String, lives: Int }
  type Dog implements Node { id: ID, name: String }
  type Query { node: Node, nodes(ids: [ID]): [Node], cats(first: Int, last: Int): [Cat] }
`);
const { nodes, cats } = schema.getQueryType().getFields();
nodes.extensions = { sizedByArgument: "ids" };
cats.extensions = { pageSizes: { defaultSize: 20, maxSize: 100 } };
const costOf = (text, variables) => measure(schema, parse(text), undefined, variables).cost - 10;

Deno.test("of fragments on different object types the dearest counts, and those on one type add up", () => {
  assert.equal(costOf("{ node { id ... on Cat { name lives } ... on Dog { name } } }"), 1 + 2);
  assert.equal(
    costOf("{ node { ...A ... on Dog { id name } ... on Cat { id lives } } } fragment A on Cat { name }"),
    3,
  );
  assert.equal(costOf("{ node { ... on Node { id } ... on Cat { name } } }"), 2);
});

Deno.test("a list is as long as the argument that sizes it", () => {
  const text = "query ($ids: [ID] = [1, 2]) { nodes(ids: $ids) { id } }";
  assert.deepEqual([{}, { ids: "one" }, { ids: Array(70).fill(1) }].map((sent) => costOf(text, sent)), [2, 1, 70]);
  assert.equal(costOf("{ nodes(ids: [1, 2, 3]) { id } }"), 3);
  // This is how a known operation learns that each of its requests must be measured.
  assert.ok(costOf(text, { ids: Infinity }) > 1e9);
});

Deno.test("last is no size where a list does not page backward", () => {
  assert.equal(costOf("{ cats(last: 1) { id } }"), 20);
});
