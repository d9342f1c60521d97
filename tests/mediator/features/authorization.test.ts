import { allOf, anyOf, anyone, authenticated, fail, internal, ok, permission, policy, role } from "@tenon/core";
import assert from "node:assert/strict";
import { outcomeOf, startApp, valueOf } from "../../support/apps.ts";
import { Alpha, alpha, alphaRows, Beta, beta } from "../../support/probe.ts";
import { testOnBothDatabases } from "../../support/servers.ts";
import { ann, NO } from "../fixtures.ts";

const reasonOf = (result) => result.ok ? "OK" : result.failure.reason;
const callers = [
  undefined,
  { id: "plain", roles: ["constructor"] },
  { id: "editor", roles: ["editor"] },
  { id: "direct", roles: [], permissions: ["edit"] },
];
const isDirect = policy("direct", ({ caller }) => Promise.resolve(caller.id === "direct"));

// The answers to each of `callers`, and then to a module calling for an anonymous client.
const table = [
  [anyone, "OK OK OK OK OK"],
  [authenticated, "TOKEN_MISSING OK OK OK TOKEN_MISSING"],
  [role("editor"), "TOKEN_MISSING ROLE_MISSING OK ROLE_MISSING TOKEN_MISSING"],
  [permission("edit"), "TOKEN_MISSING PERMISSION_MISSING OK OK TOKEN_MISSING"],
  [permission("alpha:edit"), "TOKEN_MISSING PERMISSION_MISSING PERMISSION_MISSING PERMISSION_MISSING TOKEN_MISSING"],
  [internal, "INTERNAL_ONLY INTERNAL_ONLY INTERNAL_ONLY INTERNAL_ONLY OK"],
  [isDirect, "TOKEN_MISSING POLICY_DENIED POLICY_DENIED OK TOKEN_MISSING"],
  [policy("truthy", () => ok(true)), "TOKEN_MISSING POLICY_DENIED POLICY_DENIED POLICY_DENIED TOKEN_MISSING"],
  [policy("fails", () => NO), "TOKEN_MISSING NO NO NO TOKEN_MISSING"],
  [policy("throws", () => assert.fail()), "TOKEN_MISSING INTERNAL INTERNAL INTERNAL TOKEN_MISSING"],
  [allOf(permission("edit"), isDirect), "TOKEN_MISSING PERMISSION_MISSING POLICY_DENIED OK TOKEN_MISSING"],
  [anyOf(internal, role("editor")), "TOKEN_MISSING INTERNAL_ONLY OK INTERNAL_ONLY OK"],
  [anyOf(role("editor"), allOf(authenticated, isDirect)), "TOKEN_MISSING ROLE_MISSING OK OK TOKEN_MISSING"],
];
for (const [access, expected] of table) {
  Deno.test(`${access.description} lets in only those it names`, async () => {
    await using app = await startApp({
      modules: [
        alpha({
          dependsOn: ["beta"],
          grants: { editor: ["alpha:edit"] },
          read: { handle: (request, { call }) => call(Beta.look, request) },
        }),
        beta({ grants: { editor: ["edit"] }, look: { access, graphql: undefined } }),
      ],
    });
    const results = await Promise.all([
      ...callers.map((caller) => app.call(Beta.look, {}, { caller })),
      app.call(Alpha.read, {}),
    ]);
    assert.equal(results.map(reasonOf).join(" "), expected);
    const codes = { TOKEN_MISSING: "UNAUTHENTICATED", NO: "FAILED_PRECONDITION", INTERNAL: "INTERNAL", OK: "OK" };
    for (const result of results) assert.equal(outcomeOf(result), codes[reasonOf(result)] ?? "PERMISSION_DENIED");
  });
}

Deno.test("a combination of no rules is refused", () => {
  for (const combine of [allOf, anyOf]) assert.throws(() => combine(), /at least one rule/);
});

Deno.test("a policy may ask another module, and anyOf prefers its outage to a plain no", async () => {
  const member = policy("member", async ({ call }) => {
    const found = await call(Beta.look, {});
    return found.ok ? found.value.number === 1 : found;
  });
  const answers = { yes: ok({ number: 1 }), no: ok({}), down: fail("UNAVAILABLE", "DOWN", "Down") };
  await using app = await startApp({
    modules: [
      alpha({ dependsOn: ["beta"], read: { access: anyOf(role("admin"), member) } }),
      beta({ look: { handle: (_request, { caller }) => answers[caller.id] } }),
    ],
  });
  const results = Object.keys(answers).map((id) => app.call(Alpha.read, {}, { caller: { id, roles: [] } }));
  assert.deepEqual(await Array.fromAsync(results, outcomeOf), ["OK", "PERMISSION_DENIED", "UNAVAILABLE"]);
});

Deno.test("a resource is loaded once and handed on, and a hidden one answers as a missing one does", async () => {
  let loads = 0;
  const resource = {
    name: "sales note",
    load: ({ text }) => (loads++, text ? { owner: text } : undefined),
    allow: ({ owner }, { caller }) => owner === caller?.id,
  };
  const handle = (_request, context) => ok({ text: context.resource.owner });
  await using app = await startApp({
    modules: [alpha({ read: { resource, handle }, write: { resource: { ...resource, hide: true }, handle } })],
  });
  assert.equal(valueOf(await app.call(Alpha.read, { text: "ann" }, { caller: ann })).text, "ann");
  assert.equal(loads, 1);
  assert.equal(outcomeOf(await app.call(Alpha.read, { text: "bob" }, { caller: ann })), "PERMISSION_DENIED");
  assert.equal(outcomeOf(await app.call(Alpha.read, { text: "bob" })), "UNAUTHENTICATED");
  const missing = await app.call(Alpha.write, {}, { caller: ann });
  assert.equal(reasonOf(missing), "SALES_NOTE_NOT_FOUND");
  assert.deepEqual(await app.call(Alpha.write, { text: "bob" }, { caller: ann }), missing);
  assert.deepEqual(await app.call(Alpha.write, { text: "bob" }), missing);
});

Deno.test("a failure to load a resource is the answer, and a row that looks like one is a row", async () => {
  const loads = { failure: NO, denied: fail("PERMISSION_DENIED", "NO", "No"), row: { ok: false, failure: "late" } };
  const resource = { name: "salesNote", load: ({ text }) => loads[text], hide: true };
  await using app = await startApp({ modules: [alpha({ read: { resource } })] });
  assert.deepEqual(await app.call(Alpha.read, { text: "failure" }), NO);
  assert.equal(reasonOf(await app.call(Alpha.read, { text: "denied" })), "SALES_NOTE_NOT_FOUND");
  assert.equal(reasonOf(await app.call(Alpha.read, { text: "row" })), "OK");
});

testOnBothDatabases(
  "a command's resource is loaded in its transaction, so racing commands lose no update",
  async (database) => {
    const module = alpha({
      tables: true,
      setup: async ({ db }) => void await db.insert(alphaRows).values({ text: "counter" }),
      write: {
        resource: { name: "row", load: async (_request, { db, lock }) => (await lock(db.select().from(alphaRows)))[0] },
        async handle(_request, { db, resource }) {
          await db.update(alphaRows).set({ number: resource.number + 1 });
          return ok({ number: resource.number });
        },
      },
    });
    await using app = await startApp({ modules: [module] }, { database });
    const results = await Promise.all(Array.from({ length: 6 }, () => app.call(Alpha.write, {})));
    assert.deepEqual(results.map((result) => valueOf(result).number).sort(), [0, 1, 2, 3, 4, 5]);
  },
);
