import {
  adapt,
  anyone,
  authenticated,
  command,
  defineModule,
  entity,
  fail,
  graphqlType,
  internal,
  ok,
  query,
} from "@tenon/core";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as v from "valibot";
import { compileProtos } from "../../../../src/cli/protos/compile-protos.ts";
import { load, mistakesOf, startGrpcJs } from "../../../cli/gateway-file/fleet.ts";
import { folderWith } from "../../../cli/tenon.ts";
import { startApp } from "../../../support/apps.ts";
import { schemaOf } from "../shapes.ts";

const YARD = `syntax = "proto3"; package yard.v1;
service Yard {
  rpc BatchGetVans(Ids) returns (Vans);
  rpc BatchGetTrips(Ids) returns (Trips);
  rpc GetDepot(DepotKey) returns (Depot);
  rpc GetBay(BayKey) returns (BayAnswer);
  rpc BatchGetCrates(Numbers) returns (Crates);
  rpc GetNode(DepotKey) returns (Node);
}
message Ids { repeated string ids = 1; }
message Numbers { repeated int64 ids = 1; }
message Van { string id = 1; string note = 2; }
message Vans { repeated Van vans = 1; }
message Trip { optional string id = 1; string note = 2; }
message Trips { repeated Trip trips = 1; }
message DepotKey { string name = 1; repeated string extras = 2; }
message Depot { string name = 1; repeated Van vans = 2; }
message BayKey { string depot_name = 1; int32 bay_number = 2; }
message Bay { Depot depot = 1; int32 bay_number = 2; }
message BayAnswer { Bay bay = 1; string etag = 2; }
message Crate { int64 id = 1; }
message Crates { repeated Crate crates = 1; }
message Node { string name = 1; }`;
const YARD_2 = `syntax = "proto3"; package yard.v2;
service Yard { rpc BatchGetVans(Ids) returns (Vans); rpc GetDepot(DepotKey) returns (Depot); }
message Ids { repeated string ids = 1; }
message Van { string id = 1; string remark = 2; }
message Vans { repeated Van vans = 1; }
message DepotKey { string name = 1; }
message Depot { string name = 1; }`;

const { services } = await (async () => {
  await using folder = await folderWith({ "v1.proto": YARD, "v2.proto": YARD_2 });
  return await compileProtos([folder.path]);
})();
const [Yard, Yard2] = ["yard.v1.Yard", "yard.v2.Yard"].map((name) => services.find((each) => each.typeName === name));
const { method } = Yard;
const [Types, Types2] = [Yard, Yard2].map(({ file }) => Object.fromEntries(file.messages.map((m) => [m.name, m])));

const vans = entity(Types.Van, { via: method.batchGetVans });
const depots = entity(Types.Depot, { via: method.getDepot, key: "name" });
const crates = entity(Types.Crate, { via: method.batchGetCrates });
const opaque = (text) => Buffer.from(text).toString("base64url");
const ids = (pattern) => v.object({ ids: v.array(v.pipe(v.string(), v.toLowerCase(), v.regex(pattern))) });

async function startYard(graphql, change = {}, env = {}) {
  const calls = [];
  const serve = (name, options, answer) =>
    change[name]?.kind ? change[name] : query(method[name], {
      access: anyone,
      ...options,
      ...change[name],
      handle(request) {
        calls.push(`${name} ${request.ids ?? request.name ?? request.bayNumber}`);
        return answer(request);
      },
    });
  const existing = (ids) => ids.filter((id) => !/gone/.test(id)).map((id) => ({ id, note: "x".repeat(500) }));
  const handlers = [
    serve("batchGetVans", { input: ids(/^(van|any)/) }, ({ ids }) => ok({ vans: existing(ids) })),
    serve(
      "batchGetTrips",
      { access: authenticated, input: ids(/^(trip|any)/) },
      ({ ids }) => ok({ trips: existing(ids) }),
    ),
    serve("getDepot", { graphql: true }, ({ name }) => name === "gone" ? fail("NOT_FOUND", "GONE", "") : ok({ name })),
    serve(
      "getBay",
      { graphql: { result: "bay" } },
      ({ depotName, bayNumber }) => ok({ bay: { depot: { name: depotName }, bayNumber } }),
    ),
    serve("batchGetCrates", { graphql: true }, ({ ids }) => ok({ crates: ids.map((id) => ({ id })) })),
    serve("getNode", {}, ok),
  ];
  return { ...await startApp({ modules: [defineModule({ name: "yard", handlers, graphql })] }, { env }), calls };
}

/** For each id the type and the id of its node, or else its error's reason. */
async function nodes(app, ids, options) {
  const fields = ids.map((id, index) => `n${index}: node(id: ${JSON.stringify(id)}) { __typename id }`);
  const { data, errors = [] } = await app.graphql(`{ ${fields.join(" ")} }`, options);
  return Object.entries(data).map(([key, node]) =>
    node ? `${node.__typename} ${node.id}` : errors.find(({ path }) => path[0] === key)?.extensions.reason ?? null
  );
}

Deno.test("node", async (t) => {
  const entities = [
    vans,
    entity(Types.Trip, { via: method.batchGetTrips }),
    depots,
    entity(Types.Bay, { via: method.getBay, key: ["depot.name", "bayNumber"] }),
    crates,
  ];
  const types = [graphqlType(Types.Crate, { name: "Box", rename: { id: "number" } })];
  await using app = await startYard({ entities, types }, {}, { TENON_MAX_BODY_BYTES: "4096" });
  const token = await app.issueToken({ id: "ann" });

  await t.step("has the shape that Relay needs, also for a type that no field leads to", async () => {
    const schema = await schemaOf(app);
    const { type, args } = schema.getQueryType().getFields().node;
    assert.deepEqual([`${type}`, `${args[0].type}`], ["Node", "ID!"]);
    assert.deepEqual(
      schema.getPossibleTypes(type).map((each) => `${each} ${each.getFields().id.type}`),
      ["Bay ID!", "Box ID!", "Depot ID!", "Trip ID!", "Van ID!"],
    );
  });

  await t.step("makes one call for each type, with only the ids that its validator takes", async () => {
    const found = await nodes(app, ["van1", "trip1", "van-gone", "van2", "van1", "trip2", "bus", ""], { token });
    assert.deepEqual(found, ["Van van1", "Trip trip1", null, "Van van2", "Van van1", "Trip trip2", null, null]);
    assert.deepEqual(app.calls.splice(0), ["batchGetVans van1,van-gone,van2", "batchGetTrips trip1,trip2"]);
    assert.deepEqual(await nodes(app, ["VAN1"]), ["Van van1"]);
  });

  await t.step("obeys access, and gives a refusal only where no type has the id", async () => {
    assert.deepEqual(await nodes(app, ["any1", "van-gone"]), ["Van any1", null]);
    for (const id of ["trip1", "any-gone"]) {
      const { data, errors } = await app.graphql(`{ node(id: "${id}") { id } }`);
      assert.deepEqual([data.node, errors[0].extensions.code], [null, "UNAUTHENTICATED"]);
    }
  });

  await t.step("does not choose between two types that have one id", async () => {
    assert.deepEqual(await nodes(app, ["any1"], { token }), ["NODE_ID_AMBIGUOUS"]);
  });

  await t.step("takes back the opaque id of a name, a composite key or a number, and asks only its type", async () => {
    const { data } = await app.graphql(`{
      getDepot(name: "depots/é:1") { id }
      getBay(depotName: "a:\\"b", bayNumber: 0) { id }
      batchGetCrates(ids: ["9007199254740993"]) { crates { id number } }
    }`);
    const [crate] = data.batchGetCrates.crates;
    assert.deepEqual(crate, { id: opaque("yard.Crate:9007199254740993"), number: "9007199254740993" });
    app.calls.length = 0;
    const [depot, bay] = [data.getDepot.id, data.getBay.id];
    assert.deepEqual(await nodes(app, [depot, bay, crate.id, depot]), [
      `Depot ${depot}`,
      `Bay ${bay}`,
      `Box ${crate.id}`,
      `Depot ${depot}`,
    ]);
    assert.deepEqual(app.calls.sort(), ["batchGetCrates 9007199254740993", "getBay 0", "getDepot depots/é:1"]);
  });

  await t.step("gives null for an opaque id of nothing", async () => {
    const texts = [
      "yard.Depot:gone",
      "yard.Crate:x",
      "yard.Bay:[",
      'yard.Bay:["a"]',
      'yard.Bay:["a",1e99]',
      "yard.X:1",
    ];
    assert.deepEqual(await nodes(app, texts.map(opaque)), texts.map(() => null));
  });

  await t.step("answers fragments on Node alike each time", async () => {
    const text = `{ getDepot(name: "d") { ...N } node(id: "van1") { ...N ... on Trip { note } } }
      fragment N on Node { is: __typename id }`;
    for (let round = 0; round < 3; round++) {
      assert.deepEqual((await app.graphql(text)).data, {
        getDepot: { is: "Depot", id: opaque("yard.Depot:d") },
        node: { is: "Van", id: "van1" },
      });
    }
  });

  await t.step("is within the limit on what aliases add", async () => {
    const notes = Array.from({ length: 12 }, (_, index) => `n${index}: note`).join(" ");
    const ask = (id) => app.graphql(`{ node(id: "${id}") { ... on Depot { id } ... on Van { ${notes} } } }`);
    assert.equal((await ask("van1")).errors?.[0].extensions.reason, "RESPONSE_TOO_LARGE");
    assert.equal((await ask(opaque("yard.Depot:d"))).errors, undefined);
  });
});

Deno.test("an entity follows the API version, and keeps its ids", async () => {
  const batchGetVans = query(Yard2.method.batchGetVans, {
    access: anyone,
    input: ids(/^van/),
    handle: ({ ids }) => ok({ vans: ids.map((id) => ({ id, remark: "new" })) }),
  });
  const getDepot = query(Yard2.method.getDepot, { access: anyone, handle: ({ name }) => ok({ name }) });
  const handlers = [
    batchGetVans,
    getDepot,
    adapt(method.batchGetVans, {
      to: batchGetVans,
      request: ({ ids }) => ({ ids: ids.map((id) => `van${id}`) }),
      response: ({ vans }) => ({ vans: vans.map(({ id }) => ({ id: id.slice(3), note: "old" })) }),
    }),
    adapt(method.getDepot, { to: getDepot }),
    ...Yard.methods.filter(({ localName }) => !Yard2.method[localName])
      .map((unused) => query(unused, { access: anyone, handle: () => ok({}) })),
  ];
  const entities = [entity(Types2.Van, { via: Yard2.method.batchGetVans }), depots];
  await using app = await startApp({ modules: [defineModule({ name: "yard", handlers })], graphql: { entities } });
  const depot = opaque("yard.Depot:d");
  for (const [version, id, field, text] of [[1, "7", "note", "old"], [2, "van7", "remark", "new"]]) {
    const { data } = await app.graphql(
      `{ van: node(id: "${id}") { ... on Van { text: ${field} } } depot: node(id: "${depot}") { id } }`,
      { headers: { "x-api-version": `${version}` } },
    );
    assert.deepEqual(data, { van: { text }, depot: { id: depot } });
  }
});

Deno.test("a type named Node and a number as id stay as they are without nodes", async () => {
  const entities = [entity(Types.Crate, { via: method.batchGetCrates, node: false })];
  await using app = await startYard({ entities }, { getNode: { graphql: { name: "node" } } });
  const { data } = await app.graphql('{ node(name: "n") { __typename } batchGetCrates(ids: [1]) { crates { id } } }');
  assert.deepEqual(data, { node: { __typename: "Node" }, batchGetCrates: { crates: [{ id: "1" }] } });
});

Deno.test("a wrong entity stops the start, with its fix", async () => {
  const van = (options) => ({ entities: [entity(Types.Van, { via: method.batchGetVans, ...options })] });
  const writes = command(method.batchGetVans, { access: anyone, handle: () => ok({}) });
  const cases = [
    [{ entities: [crates] }, {}, /yard.v1.Crate is no string.*rename: \{ id: "databaseId" \}/],
    [van({ key: "note" }), {}, /yard.v1.Van is not its key/],
    [van({ key: "plate" }), {}, /finds no field "plate"/],
    [van({ key: ["id", "note"] }), {}, /only through a query for one message/],
    [van({ via: method.batchGetTrips }), {}, /BatchGetTrips to answer with one Van/],
    [van({ via: Yard2.method.batchGetVans }), {}, /which no module serves/],
    [{ entities: [entity(Types.Depot, { via: method.getDepot, key: "vans" })] }, {}, /one string, whole number/],
    [
      { entities: [entity(Types.Bay, { via: method.getBay, key: "bayNumber", argument: "depotName" })] },
      {},
      /argument/,
    ],
    [{ entities: [vans, vans] }, {}, /declared twice/],
    [{ ...van(), types: [graphqlType(Types.Van, { hide: ["id"] })] }, {}, /hidden key "id"/],
    [van(), { batchGetVans: { access: internal } }, /no client may call/],
    [van(), { batchGetVans: writes }, /to be a query/],
    [van(), { getNode: { graphql: true } }, /yard.v1.Node is named Node.*graphqlType/],
    [van(), { getDepot: { graphql: { name: "node" } } }, /GetDepot is Query.node.*graphql: \{ name \}/],
  ];
  for (const [graphql, change, expected] of cases) await assert.rejects(startYard(graphql, change), expected);
  assert.throws(() => van({ keys: "id" }), /unknown option "keys"/);
  assert.throws(() => van({ via: undefined }), /needs the query/);
});

Deno.test("a gateway's file declares the entities of an existing service", async () => {
  await using folder = await folderWith({ "yard/yard.proto": YARD });
  using yard = await startGrpcJs(`${folder.path}/yard/yard.proto`, "yard.v1.Yard", {
    batchGetVans: ({ ids }) => ids.includes("bus") ? { code: 3 } : { vans: ids.map((id) => ({ id })) },
    getBay: ({ depotName, bayNumber }) => ({ bay: { depot: { name: depotName }, bayNumber } }),
  });
  const file = (key) =>
    `upstreams:
  yard:
    url: ${yard.url}
    proto: yard
    defaults: { access: public, graphql: false }
    graphql:
      entities:
        - { type: Van, via: BatchGetVans }
        - { type: Bay, via: GetBay, key: ${key} }
`;
  await using app = await startApp(await load(folder, file("[depot.name, bay_number]")));
  const bay = opaque('yard.Bay:["d","4"]');
  assert.deepEqual(await nodes(app, ["van1", "bus", bay]), ["Van van1", null, `Bay ${bay}`]);
  assert.match((await mistakesOf(folder, file("depot.vans"))).join(), /^9:.*one string, whole number/);
});
