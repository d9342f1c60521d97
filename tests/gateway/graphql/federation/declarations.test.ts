import { foreignEntity, graphqlType, join, reference } from "@tenon/core";
import { printSchema } from "graphql";
import assert from "node:assert/strict";
import { subgraphSdl } from "../../../../src/gateway/graphql/federation/subgraph.ts";
import { planSchemas } from "../../../../src/host/composition/plan.ts";
import { shop } from "../../../../src/main.ts";
import { items, itemsSubgraph, purchases } from "../../../examples/federation.ts";
import { Items, ItemSchema, PurchaseSchema } from "../../../gen/market/v1/market_pb.ts";

function plan(graphql, modules = [items]) {
  const problems = [];
  const { byVersion, notices } = planSchemas({ modules, graphql: { federation: true, ...graphql } }, problems);
  return { problems, notices, schema: byVersion.get(1) };
}

const Maker = foreignEntity("Maker");
const referring = (name, options) => ({ references: [reference(ItemSchema, name, options)] });

Deno.test("without federation, its declarations change no schema", () => {
  const bare = { ...purchases, graphql: { entities: purchases.graphql.entities } };
  const off = plan({ federation: false, directives: { Purchase: "@shareable" } }, [purchases]);
  assert.equal(printSchema(off.schema), printSchema(plan({ federation: undefined }, [bare]).schema));
  assert.doesNotMatch(printSchema(off.schema), /_service|_entities/);
  assert.deepEqual([off.problems, subgraphSdl(off.schema)], [[], undefined]);
  assert.match(off.notices.join(), /Purchase\.item needs another subgraph.*User\.purchases needs/);
});

Deno.test("the SDL has keys, shares values, and links to the oldest version that will do", () => {
  const sdl = subgraphSdl(plan(itemsSubgraph.graphql).schema);
  assert.match(sdl, /type Item implements Node @key\(fields: "id"\) @key\(fields: "sku variant { id }"\) {/);
  for (const type of ["Money", "PageInfo", "ItemEdge"]) assert.ok(sdl.includes(`type ${type} @shareable {`), type);
  assert.doesNotMatch(sdl, /_service|_Entity|_Any|@defer|node\(/);
  const versionFor = (directives, modules) =>
    /federation\/v(2\.\d+)/.exec(subgraphSdl(plan({ directives }, modules).schema))[1];
  assert.equal(versionFor({}), "2.3");
  assert.equal(versionFor({}, [purchases]), "2.4");
  assert.equal(versionFor({ "Item.name": '@override(from: "old", label: "percent(5)")' }), "2.7");
  assert.equal(versionFor({ " Query.items( first ) ": "@cost(weight: 2)" }), "2.9");
});

Deno.test("a foreign key keeps its spelling and its scalars", () => {
  const to = foreignEntity("maker_V2", { _id: "UUID!", SIZE: "Int", serial_no: "Int64" });
  const sdl = subgraphSdl(
    plan({ mapping: 2, ...referring("maker", { to, key: { SIZE: "pack", _id: "sku", serial_no: "id" } }) }).schema,
  );
  const fields = "{\n  _id: UUID!\n  SIZE: Int!\n  serial_no: Int64!\n}";
  assert.ok(sdl.includes(`type maker_V2 @key(fields: "_id SIZE serial_no", resolvable: false) ${fields}`), sdl);
  assert.match(sdl, /^scalar UUID$/m);
});

Deno.test("a directive needs its place in only one API version", () => {
  const problems = [];
  const graphql = { federation: true, directives: { "Product.priceCents": '@tag(name: "old")' } };
  const { byVersion } = planSchemas({ ...shop, graphql }, problems);
  assert.deepEqual([problems, [1, 2].map((n) => subgraphSdl(byVersion.get(n)).includes('"old"'))], [[], [true, false]]);
});

Deno.test("a mistake in a subgraph's declarations stops the start, and names its fix", () => {
  const keyed = (fields) => ({ extend: ({ addKey, typeOf }) => addKey(typeOf(ItemSchema), fields) });
  const cases = [
    [{ directives: { "Item.nmae": "@inaccessible" } }, /names "Item.nmae", which is not in the subgraph/],
    [{ directives: { Item: "shareable" } }, /directives of Item cannot be read/],
    [{ directives: { Item: "@sharable" } }, /Unknown directive "@sharable".*federation\.sdl/],
    [{ directives: { Item: '@requires(fields: "id")' } }, /"@requires" may not be used on OBJECT/],
    [{ directives: { Item: "@tag" } }, /"@tag\(name:\)".* is required/],
    [{ directives: { Item: '@key(fields: "id")' } }, /nothing resolves. Use entity\(\)/],
    [{ directives: { "Item.sku": "@external", "Item.name": '@requires(fields: "sku")' } }, /Item.sku is a message's/],
    [{ federation: { sdl: "directive @a" } }, /federation.sdl cannot be read/],
    [{ federation: { sdl: "type A { b: Int }" } }, /Add other types in extend/],
    [keyed("{"), /must list fields/],
    [keyed("variant { code }"), /"variant.code", which is not one of its fields/],
    [referring("sku", { to: Maker, key: "sku" }), /Item.sku has a name that is taken/],
    [referring("maker", { to: Maker, key: "price" }), /needs "price" to be a field of text or numbers/],
    [referring("maker", { to: foreignEntity("M", { a: "ID", b: "ID" }), key: "sku" }), /key: { a: "...", b: "..." }/],
    [referring("maker", { to: foreignEntity("M", { at: "DateTime" }), key: "sku" }), /cannot hold a DateTime/],
    [referring("maker", { to: foreignEntity("Money"), key: "sku" }), /has the name of a type of this application/],
    [{
      ...referring("maker", { to: Maker, key: "sku" }),
      joins: [join(foreignEntity("Maker", { code: "ID" }), "item", { via: Items.method.batchGetItems, key: "code" })],
    }, /Maker is given two keys/],
  ];
  for (const [graphql, expected] of cases) assert.match(plan(graphql).problems.join("\n"), expected);

  const renamed = { types: [graphqlType(ItemSchema, { name: "Stock" })] };
  assert.deepEqual(plan({ ...renamed, ...referring("twin", { to: foreignEntity("Item"), key: "id" }) }).problems, []);

  assert.throws(() => plan({ federation: "yes" }), /Give true, or an object/);
  assert.throws(() => plan({ federation: { trace: false } }), /unknown option "trace"/);
  assert.throws(() => foreignEntity("a b"), /name of a GraphQL type/);
  for (const key of ["id", ["id"], {}, { id: "[ID]" }]) assert.throws(() => foreignEntity("A", key), /{ id: "ID" }/);
  assert.throws(() => reference(PurchaseSchema, "item", { to: ItemSchema, key: "itemId" }), /use join\(\)/);
});
