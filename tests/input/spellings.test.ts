// Spellings of the request itself, such as a byte order mark or a charset, are in bad-requests.test.ts.
import assert from "node:assert/strict";
import { forLibrary } from "../../src/gateway/rpc/serve/headers.ts";
import { shop } from "../../src/main.ts";
import { addProduct, ADMIN, Catalog, Identity, PRODUCTION, Reports, violationsOf } from "../modules/shop.ts";
import { outcomeOf, valueOf } from "../support/apps.ts";
import { serveApp } from "../support/clients.ts";
import { postgresUrl } from "../support/servers.ts";

Deno.test("the shop understands what ordinary clients and people send", async (t) => {
  await using app = await serveApp(shop, { database: postgresUrl ? "postgres" : "pglite", env: PRODUCTION });
  const name = "Cre\u0300me 👩‍🔧 100% o'k_";
  const { id } = await addProduct(app, { name });
  await addProduct(app, { name: "Cream 👩 1000 okay" });

  await t.step("null for variables, operationName and extensions is the same as leaving them out", async () => {
    const query = `{ product(id: "${id}") { id } }`;
    const posted = await fetch(`${app.http}/graphql`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ query, variables: null, operationName: null, extensions: null }),
    });
    assert.deepEqual(await posted.json(), { data: { product: { id } } });
    const got = await fetch(`${app.http}/graphql?${new URLSearchParams({ query, variables: "null" })}`);
    assert.deepEqual(await got.json(), { data: { product: { id } } });
  });

  await t.step("a null or empty cursor, size and search mean the first page of everything", async () => {
    const query =
      "query($n: Int, $c: String, $s: String) { products(first: $n, after: $c, search: $s) { nodes { id } } }";
    for (const variables of [{}, { n: null, c: null, s: null }, { c: "", s: "" }, { s: "  " }]) {
      assert.equal((await app.graphql(query, { variables })).data.products.nodes.length, 2);
    }
  });

  await t.step("emoji, accents, wildcards and quotes find their product on every protocol", async () => {
    for (const [protocol, call] of Object.entries(app.clients)) {
      for (const search of ["👩‍🔧", "crème", "CRE\u0300ME", "0%", "k_", "o'k", "\uFEFFcreme\u00a0100%"]) {
        const { value } = await call(Catalog.listProducts, { search });
        const found = (value.products ?? value.nodes).map((product) => product.name);
        assert.deepEqual(found, [name.normalize("NFC")], `${protocol}: ${search}`);
      }
    }
  });

  await t.step("an emoji is found with or without the selector that keyboards add to it", async () => {
    const ids = [(await addProduct(app, { name: "❤\uFE0F" })).id, (await addProduct(app, { name: "❤" })).id];
    for (const search of ["❤\uFE0F", "❤"]) {
      assert.deepEqual(valueOf(await app.call(Catalog.listProducts, { search })).products.map(({ id }) => id), ids);
    }
  });

  await t.step("an emoji counts as one character in every limit", async () => {
    const create = (extra) =>
      app.call(Catalog.createProduct, {
        name: "🪚".repeat(200 + extra),
        description: "🪚".repeat(5000 + extra),
        price: { amountMinor: 1n },
      }, { caller: ADMIN });
    assert.equal(outcomeOf(await create(0)), "OK");
    assert.deepEqual(violationsOf(await create(1)), ["name MAX_LENGTH", "description MAX_LENGTH"]);
  });

  await t.step("a password is the same with composed and with combining accents", async () => {
    const email = "zoe@example.com";
    valueOf(await app.call(Identity.register, { email, name: "Zoë", password: "crème brûlée".normalize("NFD") }));
    assert.equal(outcomeOf(await app.call(Identity.login, { email, password: "crème brûlée".normalize("NFC") })), "OK");
  });

  await t.step("the 29th of February is a day in leap years only", async () => {
    const sales = (to) => app.call(Reports.listSales, { to }, { caller: ADMIN });
    assert.equal(outcomeOf(await sales(" 2028-02-29 ")), "OK");
    for (const day of ["2030-02-29", "2030-13-01", "1/2/2030"]) {
      assert.deepEqual(violationsOf(await sales(day)), ["to DATE"]);
    }
  });
});

Deno.test("a timeout that no timer can hold counts as none", () => {
  const kept = (name, value) => forLibrary(new Headers({ [name]: value })).has(name);
  assert.deepEqual([kept("connect-timeout-ms", "9999999999"), kept("grpc-timeout", "99999999H")], [false, false]);
  assert.deepEqual([kept("connect-timeout-ms", "soon"), kept("grpc-timeout", "24H")], [true, true]);
});
