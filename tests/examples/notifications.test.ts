import assert from "node:assert/strict";
import { linesOf, moduleOf } from "../mediator/fixtures.ts";
import { startApp, valueOf } from "../support/apps.ts";
import { countRemoval, keepFeatured, logPublishing, removeProduct } from "./notifications.ts";

Deno.test("the manual's handlers can stop a removal, and count only those that commit", async () => {
  const modules = [moduleOf("catalog", [removeProduct, keepFeatured, countRemoval])];
  await using app = await startApp({ modules, publishHooks: [logPublishing] });
  assert.equal((await app.call(removeProduct.method, { id: "featured" })).failure.reason, "FEATURED");
  valueOf(await app.call(removeProduct.method, { id: "plain" }));
  await app.stop();
  assert.deepEqual(linesOf(app, "Removed").map((line) => line.id), ["plain"]);
  assert.deepEqual(linesOf(app, "Published").map((line) => line.ok), [true, false, true, true]);
});
