import { authenticated, ok, query } from "@tenon/core";
import assert from "node:assert/strict";
import { IdentityService } from "../../src/gen/shop/identity/v1/identity_pb.ts";
import { moduleOf } from "../mediator/fixtures.ts";
import { outcomeOf, startApp } from "../support/apps.ts";
import { getDraft, listDrafts } from "./authorization.ts";

Deno.test("the manual's policies let in staff, and each author to their own draft", async () => {
  const getMe = query(IdentityService.method.getMe, {
    access: authenticated,
    handle: (_request, { caller }) =>
      ok({ user: { email: caller.id === "ann" ? "ann@shop.example" : "x@example.com" } }),
  });
  await using app = await startApp({
    modules: [
      moduleOf("identity", [getMe]),
      moduleOf("drafts", [listDrafts, getDraft], { dependsOn: ["identity"], grants: { editor: ["drafts:read"] } }),
    ],
  });
  const callers = [{ id: "ann", roles: ["editor"] }, { id: "bob", roles: ["editor"] }, { id: "cy", roles: ["admin"] }];
  const outcomes = ({ method }) =>
    Array.fromAsync(callers, async (caller) => outcomeOf(await app.call(method, { id: "d1" }, { caller })));
  assert.deepEqual(await outcomes(listDrafts), ["OK", "PERMISSION_DENIED", "OK"]);
  assert.deepEqual(await outcomes(getDraft), ["OK", "NOT_FOUND", "NOT_FOUND"]);
});
