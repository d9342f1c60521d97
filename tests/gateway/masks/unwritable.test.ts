import { create } from "@bufbuild/protobuf";
import { createClient } from "@connectrpc/connect";
import { anyone, defineModule, ok, query, stream } from "@tenon/core";
import assert from "node:assert/strict";
import { remotes, secret, split } from "../../split/topologies.ts";
import { pathOf, serveApp } from "../../support/clients.ts";
import { connectMcp } from "../../support/mcp-client.ts";
import { send } from "../../support/rest.ts";
import { Lamps, startLamps } from "./lamps.ts";

const { listLamps, watchLamps } = Lamps.method;
const LATE = { seconds: 253402300800n };
const VALUES = [
  ["litAt", LATE],
  ["litAt", { seconds: 1n, nanos: -1 }],
  ["burn", { seconds: 10n ** 12n }],
  ["burn", { seconds: 1n, nanos: -1 }],
  ["setting", { kind: { case: "numberValue", value: NaN } }],
  ["setting", {}],
  ["extraData", { deep: [Infinity] }],
  ["part", { typeUrl: "/lamps.v1.Bulb", value: new Uint8Array([255]) }],
  ["changed", { paths: ["a,b_1"] }],
];
const rows = (bad) => ({ lamps: [{ displayName: "A" }, { displayName: "B", ...bad }] });

async function assertOnlyFieldFails(app, field) {
  // The second time, a query has a plan.
  for (const _ of [1, 2, 3]) {
    const without = await app.graphql("{ listLamps { lamps { displayName } } }");
    assert.deepEqual([without.data, without.errors], [{ listLamps: rows() }, undefined]);
    const { data, errors } = await app.graphql(`{ listLamps { lamps { displayName ${field} } } }`);
    assert.deepEqual(data.listLamps.lamps, rows().lamps.map((lamp) => ({ ...lamp, [field]: null })));
    assert.deepEqual(errors.map(({ path, extensions }) => [path, extensions.reason]), [
      [["listLamps", "lamps", 1, field], "VALUE_UNWRITABLE"],
    ]);
  }
}

for (const direct of ["true", "false"]) {
  Deno.test(`an upstream's value that cannot be shown, with TENON_DIRECT_PATHS=${direct}`, async (t) => {
    using service = await startLamps();
    await using app = await serveApp({ modules: [service.module()] }, { env: { TENON_DIRECT_PATHS: direct } });
    await using mcp = await connectMcp(app.http);
    const tool = (await mcp.names()).find((name) => /list/i.test(name));

    await t.step("fails only its field, passes over binary RPC, and is named in JSON", async () => {
      for (const [field, value] of VALUES) {
        service.answer = rows({ [field]: value });
        await assertOnlyFieldFails(app, field);
        for (const transport of [app.transports.gRPC, app.transports["Connect binary"]]) {
          assert.deepEqual(
            await createClient(Lamps, transport).listLamps({}),
            create(listLamps.output, service.answer),
          );
        }
        const failures = [
          await (await send(app.http, "GET /lamps")).text(),
          await (await send(app.http, `POST ${pathOf(listLamps)}`, {})).text(),
          (await mcp.use(tool, {})).message,
        ];
        for (const text of failures) assert.ok(text.includes(`field lamps[1].${field} `), text);
      }
    });

    await t.step("is named in a stream", async () => {
      service.answer = { litAt: LATE };
      assert.match((await app.clients["Connect JSON"](watchLamps)).message, /field litAt is not a time/);
      assert.match(await (await send(app.http, "GET /watch")).text(), /field litAt is not a time/);
      service.answer = { repairs: [LATE] };
      const subscription = { query: "subscription { watchLamps { repairs } }" };
      const events = await (await send(app.http, "POST /graphql", subscription, { accept: "text/event-stream" }))
        .text();
      assert.match(events, /"repairs":\[\]/);
      assert.match(events, /Lamp\.repairs is not a time/);
    });

    await t.step("is left out of a list or a map, with an error", async () => {
      service.answer = rows({ repairs: [LATE, {}], timers: { a: { seconds: 10n ** 12n }, b: {} } });
      for (const _ of [1, 2, 3]) {
        const { data, errors } = await app.graphql("{ listLamps { lamps { repairs timers { key value } } } }");
        assert.deepEqual(data.listLamps.lamps[1], {
          repairs: ["1970-01-01T00:00:00Z"],
          timers: [{ key: "b", value: "0s" }],
        });
        assert.deepEqual(errors.map(({ message }) => /Lamp\.\w+/.exec(message)[0]), ["Lamp.repairs", "Lamp.timers"]);
      }
    });
  });
}

Deno.test("a remote module's time that cannot be shown fails only its field", async () => {
  const handle = () => ok(rows({ litAt: new Date(8e15) }));
  const handlers = Lamps.methods
    .map((method) => (method === watchLamps ? stream : query)(method, { access: anyone, graphql: true, handle }));
  const application = { modules: [defineModule({ name: "lamps", handlers })] };
  const env = { TENON_SERVICE_SECRET: secret() };
  await using parts = await split(application, "grpc", { env });
  await using app = await serveApp(application, {
    env: { ...env, ...remotes(parts.addresses, "grpc"), TENON_MODULES: "none" },
  });
  await assertOnlyFieldFails(app, "litAt");
});
