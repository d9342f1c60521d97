import { EmptySchema } from "@bufbuild/protobuf/wkt";
import { adapt, anyone, command, defineModule, internal, ok, query, route, upstream } from "@tenon/core";
import assert from "node:assert/strict";
import { snakeCase } from "../../../src/gateway/mcp/tools.ts";
import { Library } from "../../gen/library/v1/library_pb.ts";
import { contract } from "../../support/contracts.ts";
import { alpha, beta } from "../../support/probe.ts";
import { serviceOf } from "../services.ts";
import { LIST, startMcp } from "./rig.ts";

async function toolsOf(application) {
  await using app = await startMcp(application);
  await using client = await app.connect();
  return (await client.listTools()).tools;
}
const namesOf = async (...modules) => (await toolsOf({ modules })).map(({ name }) => name);

Deno.test("a tool is named and described by its contract, unless it says otherwise", async () => {
  const tools = await toolsOf({
    modules: [alpha({ writeMore: { mcp: true }, read: { mcp: { name: "find", description: "Finds." } } })],
    comments: { "probe.v1.AlphaService.WriteMore": "Writes more.", "probe.v1.AlphaService.Read": "Reads." },
  });
  assert.deepEqual(tools.map(({ name, description, annotations }) => [name, description, annotations]), [
    ["write_more", "Writes more.", { readOnlyHint: false }],
    ["find", "Finds.", { readOnlyHint: true }],
  ]);
  assert.deepEqual(Object.keys(tools[0].inputSchema.properties), ["text", "number", "items", "pin"]);
  assert.deepEqual(
    ["GetURL", "HTTPGet", "ListIDs", "ListIDsByName", "GetV2Thing", "get_thing"].map(snakeCase),
    ["get_url", "http_get", "list_ids", "list_ids_by_name", "get_v2_thing", "get_thing"],
  );
});

Deno.test("of several versions the newest is the tool, and an older one needs a name of its own", async () => {
  const [v1, v2] = ["v1", "v2"].map((version) =>
    contract({ Request: `string ${version} = 1`, Response: "string text = 1" }, version)
  );
  const options = { access: anyone, mcp: true, handle: () => ok({}) };
  const look = query(v2.look, options);
  const fields = async (old) => {
    const handlers = [command(v2.place, options), command(v1.place, options), adapt(v1.look, old), look];
    const tools = await toolsOf({ modules: [defineModule({ name: "till", handlers })] });
    return tools.map(({ name, inputSchema }) => `${name} ${Object.keys(inputSchema.properties)}`);
  };
  assert.deepEqual(await fields({ to: look }), ["place v2", "look v2"]);
  assert.deepEqual(await fields({ to: look, mcp: { name: "old_look" } }), ["place v2", "old_look v1", "look v2"]);
});

Deno.test("what cannot be a tool stops the start", async () => {
  const page = route("POST", "/mcp", { access: anyone, handle: () => new Response() });
  for (
    const [modules, problem] of [
      [[alpha({ watch: { mcp: true } })], /Watch streams, so it cannot be a tool/],
      [[alpha({ upload: { mcp: true } })], /Upload streams/],
      [[alpha({ read: { mcp: true, access: internal } })], /Read is internal/],
      [[alpha({ read: { mcp: "find" } })], /has mcp: "find"/],
      [[alpha({ read: { mcp: { title: "Find" } } })], /unknown option "title"/],
      [[alpha({ read: { mcp: { description: 1 } } })], /description that is not text/],
      ...["", "a b", "a.b", "x".repeat(65), 7].map((name) => [[alpha({ read: { mcp: { name } } })], /1 to 64 letters/]),
      [[alpha({ read: { mcp: true } }), beta({ look: { mcp: { name: "read" } } })], /Read and .*Look share the tool/],
      [[alpha({ read: { mcp: true }, handlers: [page] })], /POST \/mcp.*MCP/],
    ]
  ) await assert.rejects(() => startMcp({ modules }), problem);
});

Deno.test("without tools, /mcp is free", async () => {
  const own = route("POST", "/mcp", { access: anyone, handle: () => Response.json({ own: true }) });
  await using app = await startMcp({ modules: [alpha({ read: { mcp: false }, handlers: [own] })] });
  assert.equal((await app.post(LIST)).own, true);
});

Deno.test("an upstream's defaults make tools of all that can be one, under names that fit", async () => {
  const options = { name: "old", url: "grpc://127.0.0.1:1", defaults: { access: anyone, mcp: true } };
  const methods = { addBook: { access: internal }, listBooks: { mcp: { name: "browse" } } };
  assert.deepEqual(await namesOf(upstream(Library, { ...options, methods })), ["get_book", "browse"]);

  const types = { input: EmptySchema, output: EmptySchema };
  const long = "Long".repeat(20);
  const services = [
    ...["v1", "v2", "v2beta1"].map((version) => serviceOf(`a.${version}.Files`, { Get: types })),
    serviceOf("b.v1.Notes", { Get: types, GetURL: types, GetUrl: types, [`${long}A`]: types, [`${long}B`]: types }),
  ];
  const tools = await toolsOf({ modules: [upstream(services, { ...options, version: 1 })] });
  const cut = "long_".repeat(20);
  assert.deepEqual(tools.map(({ name }) => name), [
    ...["files_get", "notes_get", "get_url", "get_url_2"],
    ...[cut.slice(0, 64), `${cut.slice(0, 62)}_2`],
  ]);
  assert.equal(tools[0].description, "Calls Get of a.v2.Files.");
});
