import assert from "node:assert/strict";
import { CatalogService, ImportStatus } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { catalog } from "../../src/modules/catalog/module.ts";
import { importProducts } from "../../src/modules/catalog/import-products.ts";
import { aborted, moduleOf } from "../mediator/fixtures.ts";
import { outcomeOf, startApp, valueOf } from "../support/apps.ts";
import { testOnBothDatabases } from "../support/servers.ts";
import { supplierStock } from "./deadlines.ts";

Deno.test("the manual's handler drops its request to the supplier when its caller leaves", async () => {
  const client = new AbortController();
  const dropped = Promise.withResolvers();
  await using supplier = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async ({ url, signal }) => {
    if (url.endsWith("/slow")) {
      client.abort();
      dropped.resolve(await aborted(signal));
    }
    return Response.json(7);
  });
  const operation = supplierStock(`http://127.0.0.1:${supplier.addr.port}`);
  await using app = await startApp({ modules: [moduleOf("catalog", [operation])] });
  assert.equal(valueOf(await app.call(operation.method, { id: "saw" })).product.stock, 7);
  assert.equal(outcomeOf(await app.call(operation.method, { id: "slow" }, { signal: client.signal })), "CANCELLED");
  await dropped.promise;
});

testOnBothDatabases("the shop's import, cancelled after 2 of 4, keeps those two", async (database) => {
  const client = new AbortController();
  const { spec } = importProducts;
  let finished = 0;
  const handle = (request, { step }) =>
    spec.handle(request, { step: (body) => step(body).finally(() => ++finished === 2 && client.abort()) });
  const handlers = catalog.handlers.map((each) =>
    each === importProducts ? { ...each, spec: { ...spec, handle } } : each
  );
  await using app = await startApp({ modules: [{ ...catalog, handlers, setup: undefined }] }, { database });
  const products = [..."abcd"].map((name) => ({ name, price: { amountMinor: 1n } }));
  const options = { caller: { id: "root", roles: ["admin"] }, signal: client.signal };
  const { results } = valueOf(await app.call(importProducts.method, { products }, options));
  assert.deepEqual(results.map(({ status }) => ImportStatus[status]), [
    "IMPORTED",
    "IMPORTED",
    "CANCELLED",
    "CANCELLED",
  ]);
  const kept = valueOf(await app.call(CatalogService.method.listProducts, {})).products;
  assert.deepEqual(kept.map(({ id }) => id), results.slice(0, 2).map(({ productId }) => productId));
});
