import assert from "node:assert/strict";
import { startApp } from "../../support/apps.ts";
import { startLibrary } from "../../support/library-server.ts";
import { freshPlace, ROOT } from "../../support/places.ts";
import { startGateway } from "../start-gateway.ts";
import { folderWith, tenon } from "../tenon.ts";
import { load, mistakesOf, startGrpcJs } from "./fleet.ts";

const guide = await Deno.readTextFile(`${ROOT}docs/guides/federation.md`);
const [, FILE] = /```yaml\n([^]*?)```/.exec(guide);
const PROTO = `syntax = "proto3"; package sales.v1;
service Purchases { rpc GetPurchase(Key) returns (Purchase); rpc ListPurchasesOfUsers(Users) returns (Found); }
message Key { string id = 1; }
message Users { repeated string user_ids = 1; }
message Purchase { string id = 1; string user_id = 2; string item_id = 3; int32 margin = 4; }
message Found { repeated Purchase purchases = 1; }`;

Deno.test("the guide's file makes a gateway a subgraph", async (t) => {
  await using folder = await folderWith({ "protos/sales.proto": PROTO });
  const purchase = { id: "p", userId: "ann", itemId: "i" };
  using sales = await startGrpcJs(`${folder.path}/protos/sales.proto`, "sales.v1.Purchases", {
    getPurchase: () => purchase,
    listPurchasesOfUsers: () => ({ purchases: [purchase] }),
  });
  const env = { SALES_URL: sales.url };

  await t.step("with entities, references by a hidden field, and fields on a foreign entity", async () => {
    await using app = await startApp(
      await load(folder, `${FILE}      types: { Purchase: { hide: [item_id] } }\n`, env),
    );
    const { data } = await app.graphql(
      `{ _service { sdl } _entities(representations: [{ __typename: "Purchase", id: "p" }, { __typename: "User", login: "ann" }]) {
        ... on Purchase { item { id } } ... on User { purchases { id } }
      } }`,
      { token: await app.issueToken({ id: "ann", roles: [] }) },
    );
    assert.deepEqual(data._entities, [{ item: { id: "i" } }, { purchases: [{ id: "p" }] }]);
    assert.match(data._service.sdl, /margin: Int! @inaccessible/);
  });

  await t.step("and each mistake has its line", async () => {
    const cases = [
      ["Purchase.margin", "Purchase.cost", /not in the subgraph/],
      ['"@inaccessible"', '"inaccessible"', /cannot be read/],
      ["login: ID", 'login: "[ID]"', /must give a GraphQL scalar/],
      ["key: item_id", "key: item", /"item"/],
      ["to: Item", "to: Found", /has the name of a type/],
    ];
    for (const [from, to, expected] of cases) {
      const line = FILE.slice(0, FILE.indexOf(from)).split("\n").length;
      const mistakes = await mistakesOf(folder, FILE.replace(from, to), env);
      assert.ok(mistakes.some((each) => each.startsWith(`${line}: `) && expected.test(each)), `${line} ${mistakes}`);
    }
  });
});

Deno.test("tenon schema prints the SDL that tenon gateway --federation serves", async () => {
  using library = await startLibrary();
  await using place = await freshPlace("none");
  const flags = ["--proto", "tests/proto/library/v1/library.proto", "--federation"];
  const printed = tenon(["schema", ...flags]);
  await using gateway = await startGateway(place, [...flags, "--upstream", library.url, "--access", "public"]);
  const { sdl } = (await gateway.graphql("{ _service { sdl } }")).data._service;
  assert.match(sdl, /^extend schema @link[^]*type Book @shareable/);
  assert.equal((await printed).stdout, `${sdl}\n`);
});
