import assert from "node:assert/strict";
import { startSigningProvider } from "../gateway/identity/provider.ts";
import { subscribeOverSse } from "../support/event-stream.ts";
import { startLibrary } from "../support/library-server.ts";
import { connectMcp } from "../support/mcp-client.ts";
import { freshPlace, ROOT } from "../support/places.ts";
import { startGateway } from "./start-gateway.ts";
import { folderWith, tenon } from "./tenon.ts";

for (const source of [["--proto", `${ROOT}tests/proto`], ["--reflect"]]) {
  Deno.test(`tenon gateway ${source[0]} serves a grpc-js server`, async () => {
    using library = await startLibrary({ reflection: true });
    await using place = await freshPlace("none");
    await using gateway = await startGateway(place, [...source, "--upstream", library.url, "--access", "public"]);

    const book = {
      subtitle: "",
      binding: "PAPER",
      shelves: [{ key: "a", value: 1 }],
      printedAt: "2030-01-01T00:00:00Z",
    };
    const fields = "{ subtitle binding shelves { key value } printedAt }";
    const added = await gateway.graphql(
      `mutation { addBook(input: { book: { id: "n", subtitle: "", binding: PAPER, shelves: [{ key: "a", value: 1 }], printedAt: "${book.printedAt}" } }) ${fields} }`,
    );
    assert.deepEqual(added, { data: { addBook: book } });
    const { data, errors } = await gateway.graphql(
      '{ getBook(id: "b0") { copiesSold subtitle authorId } none: getBook(id: "x") { id } }',
    );
    assert.deepEqual(data, { getBook: { copiesSold: "9007199254740993", subtitle: null, authorId: "" }, none: null });
    assert.equal(errors[0].extensions.code, "NOT_FOUND");
    const items = await Array.fromAsync(
      subscribeOverSse(fetch, `${gateway.http}/graphql`, "subscription { watchBooks(count: 2) { id } }"),
    );
    assert.deepEqual(items.map(({ data }) => data.watchBooks.id), ["b0", "b1"]);
  });
}

Deno.test("tenon gateway --mcp makes a tool of each method that does not stream", async () => {
  using library = await startLibrary({ reflection: true });
  await using place = await freshPlace("none");
  const flags = ["--reflect", "--upstream", library.url, "--access", "public", "--mcp"];
  await using gateway = await startGateway(place, flags);
  assert.equal(/MCP +(\S+)/.exec(gateway.stdout)?.[1], `${gateway.http}/mcp`);
  await using client = await connectMcp(gateway.http);
  const names = await client.names();
  assert.deepEqual(names.filter((name) => /_books?$/.test(name)), ["get_book", "list_books", "add_book"]);
  assert.equal((await client.use("get_book", { id: "b0" })).value.copiesSold, "9007199254740993");
  assert.equal((await client.use("get_book", { id: "x" })).code, "NOT_FOUND");
});

Deno.test("tenon gateway --rest warns where no method has an annotation", async () => {
  await using place = await freshPlace("none");
  const flags = ["--upstream", "grpc://127.0.0.1:1", "--access", "public", "--rest", "--proto"];
  const warns = async (proto) => {
    await using folder = await folderWith({
      "a.proto": `syntax = "proto3"; package a; message M { string id = 1; } ${proto}`,
    });
    const gateway = await startGateway(place, [...flags, folder.path]);
    await gateway.kill();
    return gateway.stderr.includes("--rest serves nothing");
  };
  assert.equal(await warns("service S { rpc GetM(M) returns (M); }"), true);
  const option = 'option (google.api.http) = { get: "/m" };';
  const annotated = `import "google/api/annotations.proto"; service S { rpc GetM(M) returns (M) { ${option} } }`;
  assert.equal(await warns(annotated), false);
});

Deno.test("tenon gateway applies its access rule to a provider's roles, and has no default for it", async () => {
  using library = await startLibrary();
  const flags = ["--proto", `${ROOT}tests/proto`, "--upstream", library.url];
  const { code, stderr } = await tenon(["gateway", ...flags]);
  assert.deepEqual([code, stderr.split(":")[0]], [2, "--access must say who may call"]);

  await using place = await freshPlace("none");
  await using provider = await startSigningProvider("/realms/library");
  const env = { ...provider.env, OIDC_ROLES_CLAIM: "realm_access.roles", OIDC_TENANT_CLAIM: "organization" };
  await using gateway = await startGateway(place, [...flags, "--access", "role:staff"], {
    ...env,
    TENON_TENANTS: "acme",
  });
  const getAs = async (role) => {
    const token = await provider.sign({ sub: "ann", realm_access: { roles: [role] }, organization: ["acme"] });
    return await gateway.graphql('{ getBook(id: "b0") { id } }', { authorization: `Bearer ${token}` });
  };
  assert.equal((await gateway.graphql('{ getBook(id: "b0") { id } }')).errors[0].extensions.code, "UNAUTHENTICATED");
  assert.equal((await getAs("guest")).errors[0].extensions.code, "PERMISSION_DENIED");
  assert.equal(library.metadata.length, 0);
  assert.deepEqual(await getAs("staff"), { data: { getBook: { id: "b0" } } });
});

Deno.test("tenon gateway --reflect says so when the server has no reflection", async () => {
  using library = await startLibrary();
  const { code, stderr } = await tenon(["gateway", "--reflect", "--upstream", library.url, "--access", "public"]);
  assert.equal(code, 1);
  assert.match(stderr, /does not offer gRPC reflection/);
});
