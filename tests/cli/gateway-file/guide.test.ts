import Ajv from "ajv";
import assert from "node:assert/strict";
import { parse } from "yaml";
import { fileSchema } from "../../../src/cli/gateway-file/json-schema.ts";
import { compileProtos } from "../../../src/cli/protos/compile-protos.ts";
import { startGrpcio, testWithGrpcio } from "../../support/grpcio.ts";
import { ROOT } from "../../support/places.ts";
import { folderWith, tenon } from "../tenon.ts";
import { post, startGateway, startGrpcJs } from "./fleet.ts";

const guide = await Deno.readTextFile(`${ROOT}docs/guides/gateway-file.md`);
const blocks = (language) =>
  [...guide.matchAll(new RegExp(`\`\`\`${language}\\n([^]*?)\`\`\``, "g"))].map(([, text]) => text);
const FILES = {
  ...Object.fromEntries(blocks("proto").map((text) => [/^\/\/ (\S+)/.exec(text)[1], text])),
  "gateway.yaml": blocks("yaml")[0],
};

const CATALOG = `
BOOKS = [
    {"id": "1", "title": "Emma", "authorId": "austen", "purchaseCents": 300},
    {"id": "2", "title": "Persuasion", "authorId": "austen"},
    {"id": "3", "title": "Beowulf", "authorId": "unknown"},
]
def ListBooks(request, context): return {"books": BOOKS}
def GetBook(request, context): return BOOKS[int(request.id) - 1]
def DeleteBook(request, context): return BOOKS[int(request.id) - 1]
def Reindex(request, context): return {}
`;

testWithGrpcio("the guide's file joins a service in Python to one on grpc-js", async () => {
  await using folder = await folderWith({ ...FILES, ".env": "PEOPLE_KEY=the-key\n" });
  await using catalog = await startGrpcio((await compileProtos([`${folder.path}/catalog`])).services, CATALOG);
  const asked = [];
  using people = await startGrpcJs(`${folder.path}/people/people.proto`, "people.v1.People", {
    getPerson({ id }, metadata) {
      asked.push(`${id} ${metadata["x-api-key"]}`);
      return id === "austen" ? { id, displayName: "Jane Austen" } : { code: 5 };
    },
  });
  await using gateway = await startGateway(folder, { CATALOG_URL: catalog.url, PEOPLE_URL: people.url });

  const author = { name: "Jane Austen" };
  assert.deepEqual(await gateway.graphql(blocks("graphql")[0]), {
    data: { books: [{ title: "Emma", author }, { title: "Persuasion", author }, { title: "Beowulf", author: null }] },
  });
  assert.deepEqual(asked.sort(), ["austen the-key", "unknown the-key"]);

  const rpc = (method, request) => post(`${gateway.http}/catalog.v1.Catalog/${method}`, request);
  assert.deepEqual(await rpc("GetBook", { id: "1" }), { id: "1", title: "Emma", authorId: "austen" });
  assert.match((await gateway.graphql("{ books { purchaseCents } }")).errors[0].message, /Cannot query field/);
  assert.equal((await rpc("Reindex", {})).code, "unimplemented");

  const inConsole = (path, input = {}) => post(`${gateway.http}/_tenon/api/${path}`, input);
  const remove = async (roles) => {
    const authorization = `Bearer ${await inConsole("token", { id: "u", roles })}`;
    const { data, errors } = await gateway.graphql('mutation { deleteBook(input: { id: "2" }) { title } }', {
      authorization,
    });
    return errors?.[0].extensions.code ?? data.deleteBook.title;
  };
  assert.deepEqual([await remove(["reader"]), await remove(["admin"])], ["PERMISSION_DENIED", "Persuasion"]);
  assert.match(JSON.stringify(await inConsole("application")), /people\.v1\.People/);
  assert.match(JSON.stringify(await inConsole("requests/list")), /ListBooks/);
});

Deno.test("the guide's file for REST and MCP serves both", async () => {
  const plain = blocks("yaml")[1].replace(/ +tls:.*\n/, "").replace(/grpcs:.*/, "${PEOPLE_URL}");
  await using folder = await folderWith({ ...FILES, "gateway.yaml": plain });
  using people = await startGrpcJs(`${folder.path}/people/people.proto`, "people.v1.People", {
    getPerson: (key) => key,
  });
  await using gateway = await startGateway(folder, { PEOPLE_URL: people.url });
  assert.deepEqual(await (await fetch(`${gateway.http}/v1/people/7`)).json(), { id: "7", displayName: "" });
  const { result } = await post(`${gateway.http}/mcp`, { jsonrpc: "2.0", id: 1, method: "tools/list" });
  assert.deepEqual(result.tools.map(({ name }) => name), ["get_person"]);
});

Deno.test("tenon schema --config checks a file, and --config takes no flags that the file replaces", async () => {
  await using folder = await folderWith(FILES);
  const run = (args, env) => tenon([...args, "--config", "gateway.yaml"], { cwd: folder.path, env });
  const [good, bad, mixed] = await Promise.all([
    run(["schema"], { PEOPLE_KEY: "k" }),
    run(["schema"]),
    run(["gateway", "--access", "public"]),
  ]);
  assert.match(good.stdout, /type Book \{[^}]*author: Author\n/, good.stderr);
  assert.deepEqual([bad.code, mixed.code], [1, 2]);
  assert.match(bad.stderr, /^gateway\.yaml:27: PEOPLE_KEY is not set/);
  assert.match(mixed.stderr, /Remove --access/);
});

Deno.test("the JSON Schema is fresh, takes the guide's file and finds mistakes", async () => {
  const shipped = JSON.parse(await Deno.readTextFile(`${ROOT}gateway.schema.json`));
  assert.deepEqual(shipped, JSON.parse(fileSchema()), "Run deno task gen");
  const fits = new Ajv({ strict: false }).compile(shipped);
  const changed = (from, to) => fits(parse(FILES["gateway.yaml"].replace(from, to)));
  assert.ok(changed("upstreams:", "x-common: {}\nupstreams:"));
  assert.ok(changed("limit: 10", 'limit: "${LIMIT}"'));
  for (
    const [from, to] of [["timeout:", "timeuot:"], ["by: caller", "by: user"], ["limit: 10", "limit: ten"], [
      "anyOf",
      "oneOf",
    ]]
  ) {
    assert.ok(!changed(from, to), to);
  }
});
