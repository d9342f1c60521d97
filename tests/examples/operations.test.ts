import assert from "node:assert/strict";
import * as v from "valibot";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { catalog } from "../../src/modules/catalog/module.ts";
import { ann, linesOf, moduleOf } from "../mediator/fixtures.ts";
import { outcomeOf, startApp, valueOf } from "../support/apps.ts";
import { Alpha, Beta } from "../support/probe.ts";
import { addUp, countDown, greetings, NoteId, stockOf } from "./operations.ts";

Deno.test("the manual's module reads its settings, runs its setup and makes ids", async () => {
  await using app = await startApp({ modules: [greetings] }, { env: { GREETING: " Ahoy " } });
  assert.equal(valueOf(await app.call(Beta.look, { text: "Ann" })).text, "Ahoy, Ann");
  assert.equal(linesOf(app, "Ready to greet").length, 1);
  assert.ok(v.is(NoteId.schema, valueOf(await app.call(Beta.change, {}, { caller: ann })).text));
});

Deno.test("the manual's streams count down and add up", async () => {
  await using app = await startApp({ modules: [moduleOf("counting", [countDown, addUp])] });
  assert.deepEqual(await Array.fromAsync(app.call(Alpha.watch, { number: 3 }), (item) => valueOf(item).number), [
    3,
    2,
    1,
  ]);
  assert.equal(valueOf(await app.call(Alpha.upload, [{ number: 2 }, { number: 5 }])).number, 7);
});

Deno.test("the manual's call asks the catalog, and passes its failure on", async () => {
  const modules = [catalog, moduleOf("stock", [stockOf], { dependsOn: ["catalog"] })];
  await using app = await startApp({ modules }, { database: "pglite" });
  const [product] = valueOf(await app.call(CatalogService.method.listProducts, {})).products;
  assert.equal(valueOf(await app.call(Alpha.read, { text: product.id })).number, product.stock);
  assert.equal(outcomeOf(await app.call(Alpha.read, { text: `prod_${"0".repeat(26)}` })), "NOT_FOUND");
});
