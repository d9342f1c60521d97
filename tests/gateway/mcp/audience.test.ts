import { EmptySchema } from "@bufbuild/protobuf/wkt";
import {
  allOf,
  anyOf,
  anyone,
  authenticated,
  authenticator,
  defineModule,
  internal,
  ok,
  permission,
  policy,
  query,
  role,
} from "@tenon/core";
import assert from "node:assert/strict";
import { PROTOCOLS, secret, split } from "../../split/topologies.ts";
import { connectMcp, REVISIONS } from "../../support/mcp-client.ts";
import { serviceOf } from "../services.ts";
import { callOf, LIST, startMcp } from "./rig.ts";

const never = policy("never", () => assert.fail("a list runs no policy"));
const RULES = {
  open: anyone,
  user: authenticated,
  staff: role("staff"),
  editor: permission("edit"),
  judged: never,
  both: allOf(never, role("staff"), permission("edit")),
  either: anyOf(internal, role("staff"), allOf(authenticated, permission("edit"))),
};
const { method } = serviceOf(
  "desk.v1.Desk",
  Object.fromEntries(Object.keys(RULES).map((name) => [name, { input: EmptySchema, output: EmptySchema }])),
);
const application = {
  modules: [defineModule({
    name: "desk",
    grants: { author: ["edit"] },
    handlers: Object.entries(RULES).map(([name, access]) =>
      query(method[name], { access, mcp: true, handle: () => ok({}) })
    ),
  })],
  authenticators: [authenticator({
    header: "X-Api-Key",
    authenticate: (key) => key === "good" ? ok({ id: "robot", roles: ["staff"] }) : undefined,
  })],
};
const SHOWN = [
  [undefined, "open"],
  [{ id: "a" }, "open user judged"],
  [{ id: "a", roles: ["staff"] }, "open user staff judged either"],
  [{ id: "a", roles: ["author"] }, "open user editor judged either"],
  [{ id: "a", roles: ["staff"], permissions: ["edit"] }, "open user staff editor judged both either"],
];

Deno.test("a caller is shown the tools that its roles and permissions do not rule out", async (t) => {
  await using app = await startMcp(application);
  for (const revision of REVISIONS) {
    for (const [as, expected] of SHOWN) {
      await using client = await app.connect({ as, revision });
      assert.equal((await client.names()).join(" "), expected);
      assert.equal(/Signed-in users have more tools/.test(client.getInstructions()), !as);
    }
  }

  await t.step("no cache may share the list", async () => {
    await using client = await app.connect();
    const { cacheScope, ttlMs } = await client.listTools();
    assert.deepEqual([cacheScope, ttlMs], ["private", 0]);
    assert.equal((await app.post(LIST)).headers.get("cache-control"), "no-store");
  });

  await t.step("a hidden tool is refused before its arguments are judged, and never suggested", async () => {
    await using client = await app.connect({ as: { id: "a" } });
    for (const args of [{}, { wrong: 1 }]) {
      assert.equal((await client.use("staff", args)).reason, "ROLE_MISSING");
      const { status, headers, id, error } = await app.post(callOf("staff", args));
      assert.deepEqual([status, headers.get("www-authenticate"), id], [401, "Bearer", 1]);
      assert.equal(error.data.reason, "TOKEN_MISSING");
    }
    await assert.rejects(client.use("staf"), { code: -32602, message: /Use one of open, user, judged\./ });
    await assert.rejects(client.use("usre"), /Did you mean user\?/);
  });
});

for (const [protocol, scheme] of PROTOCOLS) {
  Deno.test(`a gateway without secrets shows the same tools, over ${protocol}`, async () => {
    const env = { JWT_SECRET: secret() };
    const own = { gateway: { JWT_SECRET: undefined, TENON_SERVICE_SECRET: undefined } };
    await using apps = await split(application, scheme, { env, own });
    const shown = async (options) => {
      await using client = await connectMcp(apps.gateway.http, options);
      return (await client.names()).join(" ");
    };
    for (const [as, expected] of SHOWN) {
      assert.equal(await shown({ token: as && await apps.desk.issueToken(as) }), expected);
    }
    assert.equal(await shown({ headers: { "x-api-key": "good" } }), SHOWN[2][1]);
    for (const bad of [{ token: "a.b.c" }, { headers: { "x-api-key": "bad" } }]) {
      await assert.rejects(shown(bad), { status: 401, message: /TOKEN_INVALID/ });
    }
    await apps.desk.stop();
    await assert.rejects(shown({ token: "a.b.c" }), { status: 503 });
  });
}
