import assert from "node:assert/strict";
import openapiTS, { astToString } from "openapi-typescript";
import { shop } from "../../../src/main.ts";
import { folderWith, tenon } from "../../cli/tenon.ts";
import { addCustomer, ADMIN, PRODUCTION } from "../../modules/shop.ts";
import { startApp, until } from "../../support/apps.ts";
import { ROOT } from "../../support/places.ts";
import { runDeno } from "../../support/processes.ts";
import { answerChecker, assertValid, served } from "./documents.ts";

Deno.test("the shop's OpenAPI document", async (t) => {
  await using app = await startApp(shop, { database: "pglite", env: PRODUCTION });
  const document = await served(app);

  await t.step("passes a public validator, in each version, and is what the CLI prints", async () => {
    for (const query of ["", "?api-version=1", "?api-version=2"]) await assertValid(await served(app, query));
    assert.deepEqual(JSON.parse((await tenon(["schema", "--openapi"])).stdout), document);
  });

  await t.step("says who may call, what is deprecated, and which routes there are", () => {
    const { paths, info } = document;
    assert.deepEqual([info.title, info.version], ["Shop", "2.0"]);
    const [old, current] = [paths["/v1/products/{id}"].get, paths["/v2/products/{id}"].get];
    assert.deepEqual([old.operationId, old.deprecated, old.security], ["CatalogService_GetProduct", true, []]);
    assert.deepEqual([current.operationId, current.deprecated], ["CatalogService_GetProduct_v2", undefined]);
    const { description, security } = paths["/v1/orders"].post;
    assert.match(description, /^Orders products[^]*Who may call: a caller with the permission `orders:place`\.$/);
    assert.deepEqual(security.flatMap(Object.keys).map((name) => name.split(".")[0]), ["bearer", "cookie", "header"]);
    assert.deepEqual(Object.keys(paths["/products/{id}/image"]).sort(), ["get", "put"]);
  });

  await t.step("gives a client that type-checks and buys, and every answer fits", async () => {
    await using folder = await folderWith({
      "api.ts": astToString(await openapiTS(structuredClone(document))),
      "buyer.ts": await Deno.readTextFile(new URL("buyer.ts.txt", import.meta.url)),
    });
    const checked = await runDeno(["check", "--config", `${ROOT}deno.json`, `${folder.path}/buyer.ts`]);
    assert.equal(checked.code, 0, checked.stderr);

    const check = answerChecker(document);
    const statuses = new Set();
    const customer = await addCustomer(app, 1n);
    const { buy } = await import(`file://${folder.path}/buyer.ts`);
    const outcome = await buy({
      baseUrl: (await app.listen()).http,
      userId: customer.id,
      until,
      tokens: {
        admin: await app.issueToken(ADMIN),
        customer: await app.issueToken(customer),
      },
      watch: {
        async onResponse({ request, schemaPath, response }) {
          statuses.add(await check(request.method.toLowerCase(), schemaPath, response.clone()));
        },
      },
    });
    assert.deepEqual(outcome, {
      balance: "501",
      bought: ["Hand saw"],
      failures: [
        [401, "UNAUTHENTICATED", undefined],
        [403, "PERMISSION_DENIED", undefined],
        [404, "NOT_FOUND", undefined],
        [400, "INVALID_ARGUMENT", "lines"],
        [400, "INVALID_ARGUMENT", "pageSize"],
      ],
    });
    assert.deepEqual([...statuses].sort(), [200, 201, 400, 401, 403, 404]);
  });
});
