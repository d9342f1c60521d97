import { testApp } from "@tenon/core/testing";
import assert from "node:assert/strict";
import { alpha } from "../support/probe.ts";
import { withOwnFailures } from "./rest.ts";

Deno.test("failures have the shape of an API that exists", async () => {
  await using app = await testApp(withOwnFailures([alpha({ read: { http: { get: "/notes/{number}" } } })]));
  assert.equal((await (await app.fetch("/other")).json()).error.code, "NO_SUCH_ROUTE");
  const invalid = await app.fetch("/notes/x");
  assert.deepEqual([invalid.status, (await invalid.json()).errors[0].path], [422, "number"]);
});
