import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { printSchema } from "graphql";
import { checkedSchemas } from "../../../src/cli/load-application.ts";
import { startApp } from "../../support/apps.ts";
import { folderWith } from "../tenon.ts";
import { load, mistakesOf, startGrpcJs } from "./fleet.ts";

const money = (more = "") => `syntax = "proto3"; package common; message Money { int32 cents = 1; ${more} }`;
const SHOP = `syntax = "proto3"; package shop.v1;
import "common/money.proto"; import "google/protobuf/field_mask.proto";
service Items {
  rpc GetItem(Key) returns (Item);
  rpc GetStatus(Key) returns (Key);
  rpc UpdateItem(UpdateItemRequest) returns (Item);
  rpc DeleteItem(Key) returns (Item);
}
service Admin { rpc GetStatus(Key) returns (Key); rpc Wipe(Key) returns (Key); }
message Key { string id = 1; }
message Item { string id = 1; common.Money price = 2; string cost_code = 3; }
message UpdateItemRequest { Item item = 1; google.protobuf.FieldMask update_mask = 2; }`;
const BILLS = `syntax = "proto3"; package bills.v2; import "common/money.proto";
service Bills { rpc ListBills(Filter) returns (Page); rpc GetStatus(Filter) returns (Filter); }
message Filter { string item = 1; string note = 2; }
message Bill { common.Money total = 1; }
message Page { repeated Bill bills = 1; int32 count = 2; }`;

const contracts = (later = "string currency = 2;") =>
  folderWith({
    "shop/shop.proto": SHOP,
    "shop/common/money.proto": money(),
    "bills/bills.proto": BILLS,
    "bills/common/money.proto": money(later),
  });
const shop = (rest) => `upstreams:\n  shop:\n    url: \${SHOP:-grpc://127.0.0.1:1}\n    proto: shop\n${rest}`;
const bills = "  bills: { url: '${BILLS:-grpc://127.0.0.1:1}', proto: bills, defaults: { access: public } }\n";
const specsOf = ({ modules }) =>
  Object.fromEntries(modules[0].handlers.map(({ method, spec }) => [`${method.parent.name}.${method.name}`, spec]));

function assertMistakes(found, expected) {
  assert.equal(found.length, expected.length, found.join("\n"));
  expected.forEach((pattern, index) => assert.match(found[index], pattern));
}

Deno.test("for each option of a method, the narrowest entry wins in any order", async () => {
  await using folder = await contracts();
  const entries = [
    '"*": { timeout: 1s, rateLimit: { limit: "${LIMIT}", per: 1m, by: caller } }',
    "Items.*: { access: { allOf: [authenticated, { role: staff }] } }",
    "items.get*: { access: public, timeout: 2s }",
    "get_item: { timeout: 3s, rateLimit: false }",
    "shop.v1.Items/DeleteItem: { access: permission:delete }",
    "Admin.*: false",
    "Admin.getStatus: {}",
  ];
  for (const order of [entries, entries.toReversed()]) {
    const text = shop(
      `    defaults: { access: role:admin }\n    methods:\n${order.map((line) => `      ${line}\n`).join("")}`,
    );
    const specs = Object.entries(specsOf(await load(folder, text, { LIMIT: "7" })));
    assert.deepEqual(
      specs.map(([name, { access, timeout, rateLimit }]) => [name, access.description, timeout, rateLimit?.limit]),
      [
        ["Items.GetItem", "anyone", "3s", undefined],
        ["Items.GetStatus", "anyone", "2s", 7],
        ["Items.UpdateItem", "allOf(authenticated, role(staff))", "1s", 7],
        ["Items.DeleteItem", "permission(delete)", "1s", 7],
        ["Admin.GetStatus", "role(admin)", "1s", 7],
      ],
    );
  }
});

Deno.test("every mistake comes at once, with its line and its fix", async () => {
  await using folder = await contracts();
  const text = shop(`    forwardTokn: true
    retries: 3
    defaults: { access: pubilc }
    methods:
      GetItme: {}
      GetStatus: {}
      Nothing*: {}
      Wipe: { cache: { ttl: 1s } }
      Items.*: { timeout: 1s }
      Get*: { timeout: 2s }
      DeleteItem:
        rateLimit: { limt: 1, per: soon, by: caller }
        mcp: { name: "no spaces" }
      UpdateItem:
        graphql: { name: "1st" }
    graphql:
      types:
        Item: { hide: [cost_cod] }
      joins:
        - { on: Item, name: id, via: GetItem, key: id }
        - { on: Itm, name: other, via: GetItem, key: id }
  bills:
    proto: bills
    forwardHeaders: [accept-language, connection]
    headers: { x-key: "hunter2é" }
    forwardToken: true
  Bad-Name: { url: "grpc://user:hunter2@host", proto: nowhere }
`);
  const found = await mistakesOf(folder, text);
  assertMistakes(found, [
    /^5: "forwardTokn" .* Did you mean "forwardToken"\?/,
    /^6: "retries" .* Use one of url, /,
    /^7: "access" .* Did you mean "public"\?/,
    /^9: "GetItme" matches no method of "shop". Did you mean "GetItem"\?/,
    /^10: "GetStatus" can be shop.v1.Items.GetStatus or shop.v1.Admin.GetStatus/,
    /^11: "Nothing\*" matches no method/,
    /^12: .*Wipe is a command, and only a query has a cache/,
    /^14: .* differ on the timeout of shop.v1.Items\/GetItem/,
    /^14: .* differ on the timeout of shop.v1.Items\/GetStatus/,
    /^16: "per" of "rateLimit" must be a time/,
    /^16: "limt" .* Did you mean "limit"\?/,
    /^17: .* has the tool name "no spaces"/,
    /^19: .* is named Mutation.1st, which GraphQL forbids/,
    /^22: "cost_cod" matches no field of shop.v1.Item. Did you mean "cost_code"\?/,
    /^24: The join shop.v1.Item.id has a name that is taken/,
    /^26: "bills" has no url/,
    /^26: Nothing says who may call bills.v2.Bills\/ListBills, /,
    /^28: "connection" in forwardHeaders belongs to the connection/,
    /^29: "x-key" in headers may hold only printable ASCII/,
    /^31: "url" of "Bad-Name" must be URLs/,
    /^31: There is no folder/,
  ]);
  assert.doesNotMatch(found.join(), /hunter2/);
});

Deno.test("what is wrong with the YAML itself is named", async () => {
  await using folder = await contracts();
  for (
    const [text, pattern] of [
      ["upstreams:\n\tshop: {}\n", /^2: .*tab/],
      [shop("    defaults: { access: public }\n    proto: shop\n"), /^6: This name is given twice/],
      [shop("    methods:\n      *Item: {}\n"), /^6: .*in quotes/],
      [shop("    headers: { key: ${KEY} }\n"), /^5: .*in quotes/],
      [
        shop(`    methods:\n      Wipe:\n        http: { get: /a/{id} }\n      GetItem: {}\n${bills}`),
        /^7: .*in quotes/,
      ],
      ["upstreams: &all\n  shop: *all\n", /^2: This alias is inside its own anchor/],
      ["upstreams:\n  <<: 5\n", /^2: "<<" takes a mapping/],
      ["upstreams: {}\n---\nupstreams: {}\n", /^2: A second document/],
      ["upstreams:\n  - shop\n", /^1: "upstreams" must be a mapping/],
      [
        shop("    defaults: { access: public }\n    tls:\n      ca: none.pem\n").replace("grpc:", "grpcs:"),
        /^7: .*none\.pem/,
      ],
      [shop("    version:\u00A02\n    reflect: false\n"), /^5: .*no-break space/],
      [shop("    tls:\u00A0{ ca: a }\n    defaults: { access: public }\n"), /^5: .*no-break space/],
      ["upstreams: {}\n", /^1: "upstreams" is empty/],
      ["# nothing\n", /^1: "upstreams" is missing/],
      ["just words", /^1: The file must be a mapping/],
      [Buffer.from("upstreams:\n  # caf\xe9\n", "latin1"), /^2: This is not UTF-8/],
      [`x-usual: &usual\n  defaults: { access: public, timeout: never }\n${shop("    <<: *usual\n")}`, /^2: "timeout"/],
      [
        shop("    defaults: { access: public }\n    methods:\n      Wipe:\n        access:\n"),
        /^8: "access" of "Wipe"/,
      ],
      [shop("    defaults:\n      access: ${RULE\n"), /^6: A "\$\{" starts no variable/],
    ]
  ) assertMistakes(await mistakesOf(folder, text), [pattern]);
});

Deno.test("a file reads alike with a BOM, CRLF or in UTF-16, and so do its lines", async () => {
  await using folder = await contracts();
  const text = shop("    services: Items\n    defaults:\n      access: role:bücher\n    methods:\n");
  const windows = (text) => `\uFEFF${text.replaceAll("\n", "\r\n")}`;
  for (const save of [windows, (text) => Buffer.from(windows(text), "utf16le")]) {
    assert.equal(specsOf(await load(folder, save(text)))["Items.GetItem"].access.description, "role(bücher)");
    assertMistakes(await mistakesOf(folder, save(`${text}validate: 3\n`)), [/^9: "validate" must be true or false/]);
  }
});

Deno.test("a value from the environment stays text, and no message shows it", async () => {
  await using folder = await contracts();
  const seen = [];
  const echo = (request, metadata) => (seen.push(metadata), request);
  using server = await startGrpcJs(`${folder.path}/bills/bills.proto`, "bills.v2.Bills", { getStatus: echo });
  const text = `upstreams:
  bills:
    url: ${server.url}
    proto: bills
    defaults: { access: public }
    headers: { a: "\${A}", b: "\${B:-none}/$\${B}", c: 1.10, d: "\${D}" }
`;
  const env = { A: '" }, access: x # ${D} $&', D: "007" };
  await using app = await startApp(await load(folder, text, env));
  assert.equal((await app.graphql("{ getStatus { item } }")).errors, undefined);
  assert.deepEqual(["a", "b", "c", "d"].map((name) => seen[0][name]), [env.A, "none/${B}", "1.10", "007"]);

  const secret = { KEY: "s3cr3t-value" };
  const found = await mistakesOf(
    folder,
    shop("    services: ${KEY}\n    version: ${KEY}\n    defaults: { access: '${KEY}' }\n"),
    secret,
  );
  assert.equal(found.length, 3);
  assert.doesNotMatch(found.join(), /s3cr3t/);
});

Deno.test("upstreams share imported types and a schema, and what is hidden is so over RPC too", async () => {
  await using folder = await contracts();
  const updates = [];
  using items = await startGrpcJs(`${folder.path}/shop/shop.proto`, "shop.v1.Items", {
    getItem: ({ id }) => ({ id, price: { cents: 5 }, costCode: "secret" }),
    updateItem: ({ item }) => (updates.push(item.id), item),
  });
  using billing = await startGrpcJs(`${folder.path}/bills/bills.proto`, "bills.v2.Bills", {
    listBills: ({ item }) => ({ bills: [{ total: { cents: item.length, currency: "EUR" } }] }),
  });
  const text = shop(`    services: [Items]
    defaults: { access: public }
    graphql:
      types: { Item: { hide: [costCode] } }
      joins: [{ on: Item, name: bills, via: ListBills, key: id, argument: item, result: bills }]
${bills}`);
  const application = await load(folder, text, { SHOP: items.url, BILLS: billing.url });
  assert.match(printSchema(checkedSchemas(application).byVersion.get(1)), /itemsGetStatus[^]*billsGetStatus/);
  await using app = await startApp(application);
  assert.deepEqual(
    (await app.graphql('{ getItem(id: "abc") { price { cents currency } bills { total { cents currency } } } }')).data,
    {
      getItem: { price: { cents: 5, currency: "" }, bills: [{ total: { cents: 3, currency: "EUR" } }] },
    },
  );

  const rpc = async (method, request) => {
    const init = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(request) };
    return await (await app.fetch(new Request(`http://localhost/shop.v1.Items/${method}`, init))).json();
  };
  assert.deepEqual(await rpc("GetItem", { id: "a" }), { id: "a", price: { cents: 5 } });
  for (
    const request of [{ item: { costCode: "x" } }, { item: {}, updateMask: "costCode" }, { item: {}, updateMask: "*" }]
  ) {
    assert.match((await rpc("UpdateItem", request)).message, /is hidden/);
  }
  await rpc("UpdateItem", { item: { id: "fine" }, updateMask: "price" });
  assert.deepEqual(updates, ["fine"]);
});

Deno.test("upstreams that disagree on a type, or both have a service, are refused", async () => {
  await using folder = await contracts();
  await Deno.writeTextFile(`${folder.path}/shop/common/money.proto`, money("int32 currency = 2;"));
  const text = shop(`    defaults: { access: public }\n${bills}${bills.replace("bills:", "again:")}`);
  assertMistakes(await mistakesOf(folder, text), [
    /^6: The common.Money of "bills" differs from that of "shop" in "currency"/,
    /^7: "bills" and "again" both have bills.v2.Bills/,
    /^7: The common.Money of "again"/,
  ]);
});

Deno.test("a method's paging and count take the contract's names", async () => {
  await using folder = await folderWith({
    "shop/shop.proto": `syntax = "proto3"; package shop.v1;
      service Items { rpc ListItems(Wanted) returns (Found); rpc GetItem(Item) returns (Item); }
      message Item { string item_id = 1; }
      message Wanted { int32 page_size = 1; string page_token = 2; bool with_total = 3; }
      message Found { repeated Item items = 1; string next_page_token = 2; string previous_page_token = 3; int32 total_size = 4; }`,
  });
  const file = (entry) => shop(`    defaults: { access: public }\n    methods:\n      ${entry}\n`);
  const right = "ListItems: { paging: { by: item_id, backward: true }, graphql: { count: with_total } }";
  const { paging, graphql } = specsOf(await load(folder, file(right)))["Items.ListItems"];
  assert.deepEqual([paging, graphql.count], [{ by: ["itemId"], backward: true }, "withTotal"]);
  assertMistakes(await mistakesOf(folder, file("ListItems: { paging: { by: [sku] } }")), [/sku/]);
  assertMistakes(await mistakesOf(folder, file("GetItem: { paging: { by: item_id } }")), [
    /Only a query with page_size/,
  ]);
});
