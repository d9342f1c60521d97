import { testApp, valueOf } from "@tenon/core/testing";
import assert from "node:assert/strict";
import { Accounts } from "../gen/accounts/v1/accounts_pb.ts";
import { alpha } from "../support/probe.ts";
import { application, ended, misses, ownerOf, paying } from "./authenticators.ts";

Deno.test("the manual's tokens, authenticators and revocations", async () => {
  await using app = await testApp({
    ...application,
    modules: [...application.modules, alpha({ read: { access: paying } })],
  });
  const read = async (headers) =>
    (await app.graphql("{ read { text } }", { headers })).errors?.[0].extensions.reason ?? "OK";
  const { token, link } = valueOf(await app.call(Accounts.method.signIn, { id: "ann", pin: "1234" }));
  const credentials = [{ authorization: `Token ${token}` }, { "x-api-key": "good" }, { "x-api-key": "bad" }];
  assert.deepEqual(await Promise.all(credentials.map(read)), ["OK", "POLICY_DENIED", "TOKEN_INVALID"]);
  assert.equal(valueOf(await app.call(Accounts.method.confirm, { token: link })).id, "ann");
  assert.equal(await ownerOf(app, "good"), "kim");

  ended.push("session of ann", "key 1");
  assert.equal((await app.call(Accounts.method.signIn, { id: "bob", pin: "0000" })).failure.reason, "WRONG_PIN");
  await app.settle();
  assert.deepEqual(await Promise.all(credentials.map(read)), ["TOKEN_REVOKED", "TOKEN_REVOKED", "TOKEN_INVALID"]);
  assert.deepEqual(misses, ["bob"]);
});
