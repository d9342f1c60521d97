import { buildSchema, printSchema } from "graphql";
import assert from "node:assert/strict";
import { checkedSchemas } from "../../src/cli/load-application.ts";
import { startLibrary } from "../support/library-server.ts";
import { freshPlace } from "../support/places.ts";
import { load, mistakesOf } from "./gateway-file/fleet.ts";
import { startGateway } from "./start-gateway.ts";
import { folderWith, tenon } from "./tenon.ts";

const FILES = {
  "kv/kv.proto": `syntax = "proto3"; package kv;
    message Key { optional int64 TTL = 1; }
    service KV { rpc UserGet(Key) returns (Key); rpc Hash(Key) returns (Key); rpc GetTicket(Key) returns (Key); }`,
};

Deno.test("flags and a gateway's file choose the mapping, and which methods are queries", async () => {
  await using folder = await folderWith(FILES);
  const schema = (...flags) => tenon(["schema", "--proto", `${folder.path}/kv`, ...flags]);
  const [good, badMapping, badPattern] = await Promise.all([
    schema("--mapping", "2", "--query", "hash", "--mutation", "*Ticket"),
    schema("--mapping", "3"),
    schema("--query", "Hush*"),
  ]);
  assert.deepEqual(Object.keys(buildSchema(good.stdout).getQueryType().getFields()), ["userGet", "hash"]);
  assert.match(badMapping.stderr, /--mapping must be 1 or 2, and is "3"/);
  assert.match(badPattern.stderr, /--query "Hush\*" matches no method/);
  assert.deepEqual([badMapping.code, badPattern.code], [2, 2]);

  const file = (mapping, queries) =>
    `graphql: { mapping: ${mapping} }
upstreams:
  kv:
    url: grpc://127.0.0.1:1
    proto: kv
    defaults: { access: public }
    queries: ${queries}
    mutations: "*Ticket"
    graphql: { types: { Key: { present: [ttl] } } }
`;
  const printed = printSchema(checkedSchemas(await load(folder, file(2, "[Hash]"))).byVersion.get(1));
  assert.equal(printed, good.stdout.trim().replace(/(type Key \{\s+ttl: Int64)/, "$1!"));
  const mistakes = (await mistakesOf(folder, file(3, "[Hash, Hush]"))).join("\n");
  assert.match(mistakes, /1\b.*mapping.* must be 1 or 2/);
  assert.match(mistakes, /7\b.*"Hush" matches no method/);
});

Deno.test("tenon gateway serves the mapping that its flags ask for", async () => {
  using library = await startLibrary({ reflection: true });
  await using place = await freshPlace("none");
  const flags = ["--mapping", "2", "--mutation", "GetBook"];
  await using gateway = await startGateway(place, [
    "--reflect",
    "--upstream",
    library.url,
    "--access",
    "public",
    ...flags,
  ]);
  const { data } = await gateway.graphql(
    'mutation { addBook(input: { book: { id: "n", shelves: [{ key: "a", value: 1 }] } }) { id } ' +
      'getBook(input: { id: "n" }) { shelves { __typename } } }',
  );
  assert.deepEqual(data.getBook, { shelves: [{ __typename: "StringToIntEntry" }] });
});
