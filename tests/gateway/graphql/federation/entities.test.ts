import { entity, graphqlType } from "@tenon/core";
import assert from "node:assert/strict";
import { join } from "node:path";
import { calls, items, itemsSubgraph, purchases } from "../../../examples/federation.ts";
import { Items, ItemSchema } from "../../../gen/market/v1/market_pb.ts";
import { startApp } from "../../../support/apps.ts";
import { tempDir } from "../../../support/places.ts";

const SERVICE = "{ _service { sdl } }";
const fetching = (selection) => `query ($all: [_Any!]!) { _entities(representations: $all) { ${selection} } }`;
const item = (key) => ({ __typename: "Item", ...key });
const problemsOf = (errors = []) => errors.map(({ path, extensions }) => `${path[1]} ${extensions.reason}`).sort();

Deno.test("_entities answers a router", async (t) => {
  const { entities } = itemsSubgraph.graphql;
  await using app = await startApp({
    modules: [items, { ...purchases, graphql: { ...purchases.graphql, references: [] } }],
    graphql: {
      federation: true,
      types: [graphqlType(ItemSchema, { rename: { sku: "code" } })],
      entities: [...entities, entity(ItemSchema, { via: Items.method.findItem, key: ["sku", "pack"] })],
    },
  });
  const ask = (all, options, selection = "... on Item { id } ... on Purchase { id } ... on User { login }") =>
    app.graphql(fetching(selection), { variables: { all }, ...options });
  const idsOf = ({ data }) => data._entities.map((each) => each && (each.id ?? each.login));

  await t.step("in the order of the representations, whichever type and key each has", async () => {
    calls.length = 0;
    const answer = await ask([
      item({ id: "i2" }),
      { __typename: "Purchase", id: "p0" },
      item({ code: "sku7", pack: 6 }),
      item({ id: "gone" }),
      { __typename: "User", login: 7 },
      item({ id: null, code: "sku8", variant: { id: "v8" } }),
      item({ id: "i2" }),
      { __typename: "Purchase", id: "p1" },
      item({ id: null }),
      item({ code: "sku8", variant: null }),
    ], { token: await app.issueToken({ id: "ann", roles: [] }) });
    assert.deepEqual(idsOf(answer), ["i2", "p0", "i307", null, "7", "i8", "i2", null, null, null]);
    assert.deepEqual([answer.errors, calls], [undefined, [["i2", "gone"]]]);
  });

  await t.step("with an error in the place of each that the caller may not have", async () => {
    const answer = await ask([item({ id: "secret" }), item({ id: "i1" }), { __typename: "Purchase", id: "p0" }]);
    assert.deepEqual(idsOf(answer), [null, "i1", null]);
    assert.deepEqual(problemsOf(answer.errors), ["0 UNRELEASED", "2 TOKEN_MISSING"]);
  });

  await t.step("with a clear error for each bad representation", async () => {
    const cases = [
      ["i1", /^Representation 0 must be an object with a "__typename"/],
      [{ id: "i1" }, /"__typename"/],
      [{ __typename: "Money" }, /"Money", which is no entity/],
      [{ __typename: "constructor" }, /no entity/],
      [item({ sku: "sku1", pack: 1 }), /Send "id" or "code variant { id }" or "code pack"/],
      [item({ code: "sku1", variant: "v1" }), /has no key of Item/],
      [item({ id: ["i1"] }), /wrong type in its key "id"/],
      [item({ code: "sku1", pack: "six" }), /wrong type in its key "code pack"/],
      [{ __typename: "User", login: {} }, /wrong type in its key "login"/],
    ];
    const answer = await ask([...cases.map(([given]) => given), item({ id: "i1" })]);
    assert.deepEqual(idsOf(answer), [...cases.map(() => null), "i1"]);
    assert.deepEqual(problemsOf(answer.errors), cases.map((_, at) => `${at} REPRESENTATION_INVALID`));
    for (const { path, message } of answer.errors) assert.match(message, cases[path[1]][1]);
  });

  await t.step("also where they are written into the query", async () => {
    const query = '{ _entities(representations: [{ __typename: "Item", id: "i3" }]) { ... on Item { id } } }';
    assert.deepEqual(idsOf(await app.graphql(query)), ["i3"]);
  });

  await t.step("unless there are too many for the cost limit", async () => {
    const many = (length) => Array.from({ length }, () => item({ id: "i1" }));
    const selection = "... on Item { id name code pack price { cents labels { key value } } }";
    assert.equal((await ask(many(1000), {}, selection)).data._entities.length, 1000);
    assert.equal((await ask(many(2000), {}, selection)).errors[0].extensions.reason, "QUERY_TOO_COSTLY");
  });
});

Deno.test("aliases cannot multiply the SDL or an entity's fields", async () => {
  await using app = await startApp(itemsSubgraph, { env: { TENON_MAX_BODY_BYTES: "20000" } });
  const repeated = (field) => Array.from({ length: 90 }, (_, at) => `a${at}: ${field}`).join(" ");
  const variables = { all: Array.from({ length: 50 }, () => item({ id: "i1" })) };
  const queries = [
    `{ ${repeated("_service { sdl }")} }`,
    `{ _service { ${repeated("sdl")} } }`,
    fetching(`... on Item { price { ${repeated("cents")} } }`),
  ];
  for (const query of queries) {
    assert.equal((await app.graphql(query, { variables })).errors?.[0].extensions.reason, "RESPONSE_TOO_LARGE", query);
  }
});

Deno.test("a hand-written key's resolver gets its representations at once, and what it gets wrong is logged", async () => {
  const asked = [];
  const extend = ({ builder, addKey }) => {
    const Tag = builder.objectRef("Tag").implement({ fields: (t) => ({ a: t.exposeID("a"), b: t.exposeID("b") }) });
    addKey(Tag, "a", (all, { caller }) => {
      asked.push([caller.id, ...all.map(({ a }) => a)]);
      return all.map(({ a }) => a === "none" ? undefined : a === "bad" ? new Error("a secret cause") : { a });
    });
    addKey(Tag, "b", () => []);
  };
  await using app = await startApp({ modules: [], graphql: { federation: true, extend } });
  const all = [{ a: "x" }, { b: "y" }, { a: "none" }, { a: "bad" }].map((key) => ({ __typename: "Tag", ...key }));
  const token = await app.issueToken({ id: "ann", roles: [] });
  const { data, errors } = await app.graphql(fetching("... on Tag { a }"), { variables: { all }, token });
  assert.deepEqual([data._entities, asked], [[{ a: "x" }, null, null, null], [["ann", "x", "none", "bad"]]]);
  assert.deepEqual(errors.map(({ extensions }) => extensions.code), ["INTERNAL", "INTERNAL"]);
  const logged = app.logs.map(({ error }) => error?.message).join();
  for (const cause of [/a secret cause/, /one value for each representation/]) assert.match(logged, cause);
});

Deno.test("an allow-list holds for _service too, and the log says that it keeps a router out", async () => {
  await using folder = await tempDir();
  const path = join(folder.path, "list.json");
  await Deno.writeTextFile(path, JSON.stringify({ a: SERVICE }));
  await using app = await startApp(itemsSubgraph, { env: { TENON_GRAPHQL_ALLOW_LIST: path } });
  assert.match((await app.graphql(SERVICE)).data._service.sdl, /@link/);
  assert.equal((await app.graphql(`query Other ${SERVICE}`)).errors[0].extensions.reason, "QUERY_NOT_ALLOWED");
  assert.match(JSON.stringify(app.logs), /a router writes its own queries/);
});
