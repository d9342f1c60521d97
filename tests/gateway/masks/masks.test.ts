import { graphqlType } from "@tenon/core";
import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { envelope, pathOf, serveApp } from "../../support/clients.ts";
import { connectMcp } from "../../support/mcp-client.ts";
import { send } from "../../support/rest.ts";
import { Lamps, LampSchema, startLamps } from "./lamps.ts";

const { getLamp, watchLamps, updateLamp, batchUpdateLamps } = Lamps.method;

/** As typed, and as it must arrive. */
const PATHS = [
  ["displayName", "display_name"],
  ["display_name", "display_name"],
  ["line1", "line_1"],
  ["line_1", "line_1"],
  ["firstName", "firstName"],
  ["first_name", "firstName"],
  ...["costCenter", "cost_center", "`a.B,c_d`", "app.io/Name", "*", "Größe"].map((key) =>
    Array(2).fill(`labels.${key}`)
  ),
  ["sockets.topLeft.maxWatts", "sockets.topLeft.max_watts"],
  ["sockets.`a.b`.maxWatts", "sockets.`a.b`.max_watts"],
  ["spares.*.maxWatts", "spares.*.max_watts"],
  ["extraData.someKey.other_key", "extra_data.someKey.other_key"],
  ["*", "*"],
];
const TYPED = PATHS.map(([typed]) => typed).join();
const ARRIVED = PATHS.map(([, arrived]) => arrived);

for (const direct of ["true", "false"]) {
  Deno.test(`masks, with TENON_DIRECT_PATHS=${direct}`, async (t) => {
    using service = await startLamps();
    await using app = await serveApp({ modules: [service.module()] }, { env: { TENON_DIRECT_PATHS: direct } });
    await using mcp = await connectMcp(app.http);
    const tool = async (name) =>
      (await mcp.names()).find((each) => each.replaceAll("_", "").toLowerCase().endsWith(name));
    const json = async (line, body, headers) => await (await send(app.http, line, body, headers)).json();
    const connect = (method, body, headers) => json(`POST ${pathOf(method)}`, body, headers);
    const graphql = (query, mask = TYPED) => app.graphql(query, { variables: { mask } });
    const arrives = async (sending, expected, pick = (request) => request.updateMask ?? request.readMask) => {
      service.received = undefined;
      const answer = await sending();
      assert.ok(service.received, `${sending}: ${JSON.stringify(answer)}`);
      assert.deepEqual(pick(service.received)?.paths, expected, String(sending));
    };

    await t.step("arrive in the contract's names, with the keys of maps as typed", async () => {
      const [update, read] = [{ updateMask: TYPED }, { readMask: TYPED }];
      const bytes = (body) => new TextEncoder().encode(JSON.stringify(body));
      for (
        const sending of [
          () => graphql("mutation ($mask: FieldMask) { updateLamp(input: { updateMask: $mask }) { revision } }"),
          () => graphql("query ($mask: FieldMask) { getLamp(readMask: $mask) { line1 } }"),
          () => graphql("query ($mask: FieldMask) { listLamps(readMask: $mask) { lamps { line1 } } }"),
          () => json("PATCH /lamp", update),
          () => json(`GET /lamp?read_mask=${encodeURIComponent(TYPED)}`),
          async () => await mcp.use(await tool("updatelamp"), update),
          () => connect(updateLamp, update),
          () => connect(updateLamp, gzipSync(bytes(update)), { "content-encoding": "gzip" }),
          () => connect(getLamp, read),
          async () => {
            const headers = { "content-type": "application/connect+json" };
            return await (await send(app.http, `POST ${pathOf(watchLamps)}`, envelope(bytes(read)), headers)).text();
          },
        ]
      ) await arrives(sending, ARRIVED);
      const each = "mutation ($mask: FieldMask) { updateEach(input: { requests: [{ updateMask: $mask }] }) { line1 } }";
      await arrives(() => graphql(each), ARRIVED, ({ requests }) => requests[0].updateMask);
    });

    await t.step("pass unchanged where the subject is uncertain, and none is invented", async () => {
      const lamps = [{ displayName: "A" }];
      const batch = (mask) =>
        `mutation { batchUpdateLamps(input: { parent: "p", lamps: [{}] ${mask} }) { __typename } }`;
      await arrives(() => app.graphql(batch('updateMask: "displayName,line_1"')), ["displayName", "line_1"]);
      await arrives(() => app.graphql(batch("")), undefined);
      await arrives(
        () => app.graphql("mutation { rewire(input: { source: {}, target: {} }) { __typename } }"),
        undefined,
      );
      await arrives(() => json("PATCH /lamps", { parent: "p", lamps }), undefined);
      await arrives(() => json("PATCH /lamps", { lamps, updateMask: "displayName" }), ["displayName"]);
    });

    await t.step("of a Protobuf library, which camel-cases them in JSON, arrive as they were", async () => {
      const over = app.clients["Connect JSON"];
      await arrives(() => over(batchUpdateLamps, { updateMask: "displayName,noSuch" }), ["display_name", "no_such"]);
      const lamp = { labels: { cost_center: "7" } };
      await arrives(() => over(updateLamp, { lamp, updateMask: "labels.costCenter" }), ["labels.cost_center"]);
      await arrives(() => over(updateLamp, { lamp: {}, updateMask: "labels.costCenter" }), ["labels.cost_center"]);
      await arrives(() => over(getLamp, { readMask: "labels.costCenter" }), ["labels.cost_center"]);
      const held = { lamp: { labels: { costCenter: "7" } }, updateMask: "labels.costCenter" };
      await arrives(() => connect(updateLamp, held), ["labels.costCenter"]);
    });

    await t.step("do not let a rounded number through", async () => {
      const refused = await connect(updateLamp, '{"updateMask":"line_1","revision":9007199254740993}');
      assert.match(refused.message, /too large to be exact/);
    });

    await t.step("in answers have the protocol's names, and their keys", async () => {
      service.answer = { changed: { paths: ["line_1", "firstName", "labels.costCenter", "display_name"] } };
      const shown = "line1,firstName,labels.costCenter,displayName";
      assert.equal((await connect(getLamp, {})).changed, shown);
      service.answer.changed.paths.push("labels.cost_center", "no_such");
      assert.deepEqual([
        (await app.graphql("{ getLamp { changed } }")).data.getLamp.changed,
        (await json("GET /lamp")).changed,
        (await mcp.use(await tool("getlamp"), {})).value.changed,
      ], Array(3).fill(`${shown},labels.cost_center,no_such`));
    });
  });
}

Deno.test("no mask clears a hidden field, at any depth or of an uncertain subject", async () => {
  using service = await startLamps();
  const graphql = { types: [graphqlType(LampSchema, { hide: ["secretCode"] })] };
  await using app = await serveApp({ modules: [service.module({ graphql })] });
  for (const mask of ["secretCode", "secret_code", "SECRET_CODE", "*"]) {
    for (
      const call of [
        `updateLamp(input: { updateMask: "${mask}" })`,
        `batchUpdateLamps(input: { updateMask: "${mask}" })`,
        `updateEach(input: { requests: [{ updateMask: "${mask}" }] })`,
      ]
    ) {
      const { errors } = await app.graphql(`mutation { ${call} { __typename } }`);
      assert.equal(errors?.[0].extensions.code, "INVALID_ARGUMENT", call);
    }
  }
  assert.equal(service.received, undefined);
});
