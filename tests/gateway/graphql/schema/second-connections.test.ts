import { anyone, join, ok, query, upstream } from "@tenon/core";
import assert from "node:assert/strict";
import { compileProtos } from "../../../../src/cli/protos/compile-protos.ts";
import { planSchemas } from "../../../../src/host/composition/plan.ts";
import { folderWith } from "../../../cli/tenon.ts";
import { moduleOf } from "../../../mediator/fixtures.ts";
import { startApp } from "../../../support/apps.ts";

/** Each method's items, and the type of its field in mapping 2. */
const LISTS = {
  Names: ["repeated string names = 1", "StringConnection"],
  Tags: ["Tags tags = 1", "StringConnection"],
  Tones: ["repeated Tone tones = 1", "ToneConnection"],
  Times: ["repeated google.protobuf.Timestamp times = 1", "DateTimeConnection"],
  Values: ["repeated google.protobuf.Value values = 1", "NullableJSONConnection"],
  Masked: ["repeated int32 sizes = 1; google.protobuf.FieldMask mask = 2", "IntConnection"],
  Both: ["repeated string names = 1; repeated string unreachable = 2", "ListBothResponse"],
  Zones: ["map<string, Topic> zones = 1; repeated string unreachable = 2", "ListZonesResponse"],
  Spaces: ["repeated GetAResponse namespaces = 1", "NamespaceConnection"],
  Again: ["repeated GetAResponse others = 1", "NamespaceConnection"],
  Rules: ["repeated GetBResponse access_policies = 1", "AccessPolicyConnection"],
  Vague: ["repeated GetCResponse items = 1", "GetCResponseConnection"],
  Taken: ["repeated GetDResponse topics = 1", "GetDResponseConnection"],
  Nested: ["repeated Summary all = 1; message Summary {}", "SummaryConnection"],
  Inner: ["repeated Topic all = 1; message Topic {}", "ListInnerResponse_TopicConnection"],
  Topics: ["repeated Topic topics = 1", "TopicConnection"],
};
const READS = ["ScanTopics", "FetchTopics", "TopicHistory", "ScanLastUpdate"];
const WRITES = ["PurgeTopics", "BatchDeleteTopics", "ExportTopics", "MigrateTopics", "TopicDelete", "ScanAndDelete"];

const each = (names, write) => names.map(write).join("\n");
await using folder = await folderWith({
  "hub.proto": `syntax = "proto3"; package hub.v1;
    import "google/protobuf/field_mask.proto"; import "google/protobuf/struct.proto";
    import "google/protobuf/timestamp.proto";
    enum Tone { TONE_UNSPECIFIED = 0; TONE_DRY = 1; }
    message Topic { string name = 1; }
    message Tags { repeated string all = 1; }
    message Page { string topic = 1; int32 page_size = 2; string page_token = 3; }
    message Unsized { string page_token = 1; }
    ${each([..."ABCD"], (letter) => `message Get${letter}Response {}`)}
    ${
    each(Object.keys(LISTS), (name) => `message List${name}Response { string next_page_token = 9; ${LISTS[name][0]}; }`)
  }
    service Hub {
      ${each(Object.keys(LISTS), (name) => `rpc List${name}(Page) returns (List${name}Response);`)}
      ${each([...READS, ...WRITES], (name) => `rpc ${name}(Page) returns (ListTopicsResponse);`)}
      rpc Advance(Unsized) returns (ListTopicsResponse);
    }`,
});
const { services: [Hub] } = await compileProtos([folder.path]);

function schemaIn(mapping) {
  const hub = upstream(Hub, { name: "hub", url: "grpc://127.0.0.1:1", defaults: { access: anyone, graphql: true } });
  const problems = [];
  const { byVersion } = planSchemas({ modules: [hub], graphql: { mapping } }, problems);
  assert.deepEqual(problems, []);
  return byVersion.get(1);
}
const [first, second] = [1, 2].map(schemaIn);
const typeOf = (schema, name) => String(schema.getQueryType().getFields()[name].type);

Deno.test("mapping 2 names connections for what they list", () => {
  for (const [name, [, type]] of Object.entries(LISTS)) {
    assert.equal(typeOf(second, `list${name}`), type);
    const { edges } = second.getType(type).getFields();
    if (edges) assert.equal(String(edges.type), `[${type.replace(/Connection$/, "Edge")}!]!`);
  }
  assert.deepEqual(["listNames", "listTimes", "listSpaces", "listNested"].map((name) => typeOf(first, name)), [
    "ListNamesResponse",
    "ListTimesResponse",
    "GetAResponseConnection",
    "ListNestedResponse_SummaryConnection",
  ]);
});

Deno.test("mapping 2 takes a paged method for a query, unless its verb writes", () => {
  const mutations = (schema) =>
    Object.keys(schema.getMutationType().getFields()).map((name) => name[0].toUpperCase() + name.slice(1));
  assert.deepEqual(mutations(second), [...WRITES, "Advance"]);
  assert.equal(typeOf(second, "scanTopics"), "TopicConnection");
  assert.deepEqual(mutations(first), [...READS, ...WRITES, "Advance"]);
});

Deno.test("a connection of scalars", async (t) => {
  const serve = (name, handle) => query(Hub.method[name], { access: anyone, graphql: true, handle });
  const handlers = [
    serve("listNames", ({ topic, pageSize, pageToken }) => {
      const [all, end] = [["", `${topic}b`, "c"], Number(pageToken) + pageSize];
      return ok({ names: all.slice(Number(pageToken), end), nextPageToken: end < all.length ? String(end) : "" });
    }),
    serve("listTags", () => ok({ tags: { all: ["new"] } })),
    serve("listTones", () => ok({ tones: [1, 7] })),
    serve("listTimes", () => ok({ times: [{ seconds: 2n ** 60n }, { seconds: 1n }] })),
    serve("listValues", () => ok({ values: [{ kind: { case: "nullValue", value: 0 } }] })),
    serve("listTopics", () => ok({ topics: [{ name: "news-" }] })),
  ];
  const joins = [
    join(Hub.method.listTopics.output.field.topics.message, "names", { via: Hub.method.listNames, key: "name" }),
  ];
  await using app = await startApp({ modules: [moduleOf("hub", handlers)], graphql: { mapping: 2, joins } });
  const ask = async (text, variables) => JSON.parse(JSON.stringify(await app.graphql(text, { variables })));

  await t.step("goes on from any edge", async () => {
    const text = `query ($after: String) {
      listNames(first: 2, after: $after) { nodes edges { cursor node } pageInfo { hasNextPage } }
    }`;
    const pages = [];
    let after;
    while (pages.length < 3) {
      const { nodes, edges, pageInfo } = (await ask(text, { after })).data.listNames;
      assert.deepEqual(edges.map(({ node }) => node), nodes);
      pages.push([nodes, pageInfo.hasNextPage]);
      after = edges[0].cursor;
    }
    assert.deepEqual(pages, [[["", "b"], true], [["b", "c"], false], [["c"], false]]);
  });

  await t.step("shows values as a plain list does", async () => {
    const lists = {
      listTags: ["new"],
      listTones: ["DRY", "UNSPECIFIED"],
      listTimes: ["1970-01-01T00:00:01Z"],
      listValues: [null],
    };
    for (const [name, nodes] of Object.entries(lists)) {
      const { data, errors } = await ask(`{ ${name} { nodes edges { node } } }`);
      assert.deepEqual(data[name], { nodes, edges: nodes.map((node) => ({ node })) });
      assert.equal(errors !== undefined, name === "listTimes");
    }
  });

  await t.step("can be joined", async () => {
    const { data } = await ask("{ listTopics { nodes { names(first: 2) { nodes } } } }");
    assert.deepEqual(data.listTopics.nodes, [{ names: { nodes: ["", "news-b"] } }]);
  });
});
