import { anyone, fail, ok, query } from "@tenon/core";
import assert from "node:assert/strict";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { ann, linesOf, moduleOf, never } from "../mediator/fixtures.ts";
import { startApp, valueOf } from "../support/apps.ts";
import { Alpha, alpha } from "../support/probe.ts";
import { withBehaviors } from "./pipeline.ts";

Deno.test("the manual's behaviors retry, refuse, audit and fall back", async () => {
  const { listProducts } = CatalogService.method;
  const answers = [fail("ABORTED", "BUSY", "Busy"), ok({ text: "second" })];
  await using app = await startApp(withBehaviors([
    alpha({ write: { handle: () => answers.shift() } }),
    moduleOf("catalog", [query(listProducts, { access: anyone, timeout: 5, handle: never })]),
  ]));
  assert.equal(
    (await app.call(Alpha.write, {}, { caller: { id: "gus", roles: ["guest"] } })).failure.reason,
    "READ_ONLY",
  );
  assert.equal(valueOf(await app.call(Alpha.write, {}, { caller: ann })).text, "second");
  assert.deepEqual(linesOf(app, "Changed").map((line) => line.by), ["ann"]);
  assert.deepEqual(valueOf(await app.call(listProducts, {})).products, []);
});
