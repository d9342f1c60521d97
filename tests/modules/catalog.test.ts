import assert from "node:assert/strict";
import { ImportStatus } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { catalog } from "../../src/modules/catalog/module.ts";
import { outcomeOf, startApp, valueOf } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { testOnBothDatabases, testWith } from "../support/servers.ts";
import { addProduct, ADMIN, Catalog, NO_PRODUCT, OldCatalog, PRODUCTION, violationsOf } from "./shop.ts";

const namesIn = async (app, request) =>
  valueOf(await app.call(Catalog.listProducts, request)).products.map(({ name }) => name);

testOnBothDatabases("the catalog", async (database, t) => {
  await using app = await startApp({ modules: [catalog] }, { database });
  const token = await app.issueToken(ADMIN);
  const asAdmin = (method, request, options) => app.call(method, request, { caller: ADMIN, ...options });
  const read = async (id) => valueOf(await app.call(Catalog.getProduct, { id })).product;
  const search = (search) => namesIn(app, { search });

  await t.step("development starts with sample products", async () => {
    assert.deepEqual(await search(""), ["Dovetail saw", "Mortise chisel", "Marking gauge", "Beech mallet"]);
  });

  await t.step("a product is tidied, and keeps a 64-bit price exactly", async () => {
    const product = await addProduct(app, { name: " Plane\u0301 ", cents: 2n ** 63n - 1n, stock: 0 });
    const { name, description, price, stock } = product;
    assert.deepEqual([name, description, price.amountMinor, price.currency, stock], [
      "Plané",
      undefined,
      2n ** 63n - 1n,
      "USD",
      0,
    ]);
    assert.deepEqual(await read(` ${product.id.toUpperCase()}`), product);
  });

  await t.step("every bad field is reported", async () => {
    const bad = { name: "", description: "\0", price: { amountMinor: 0n, currency: "EUR" }, stock: -1 };
    assert.deepEqual(violationsOf(await asAdmin(Catalog.createProduct, bad)), [
      "name MIN_LENGTH",
      "description CONTROL_CHARACTER",
      "price.amountMinor MIN_VALUE",
      "price.currency CURRENCY",
      "stock MIN_VALUE",
    ]);
    assert.deepEqual(violationsOf(await asAdmin(Catalog.createProduct, { name: "A" })), ["price REQUIRED"]);
    assert.deepEqual(violationsOf(await app.call(Catalog.getProduct, { id: "ord_1" })), ["id ID"]);
  });

  await t.step("an update changes only what it names, and readers and search see it at once", async () => {
    const { id } = await addProduct(app, { name: "Rasp", description: "coarse", stock: 5 });
    const after = async (changes, ...paths) => {
      valueOf(await asAdmin(Catalog.updateProduct, { id, ...changes, updateMask: { paths } }));
      const { name, description, price, stock } = await read(id);
      return [name, description, price.amountMinor, stock];
    };
    assert.deepEqual(await after({}), ["Rasp", "coarse", 100n, 5]);
    assert.deepEqual(await after({ stock: 0 }), ["Rasp", "coarse", 100n, 0]);
    assert.deepEqual(await after({ name: "Riffler", stock: 9 }, "name"), ["Riffler", "coarse", 100n, 0]);
    assert.deepEqual([await search("rasp"), await search("coarse riffler")], [[], ["Riffler"]]);
    assert.deepEqual(await after({ price: { amountMinor: 7n } }, "description", "price"), [
      "Riffler",
      undefined,
      7n,
      0,
    ]);
    assert.deepEqual(await search("coarse"), []);
    const masked = (path) => asAdmin(Catalog.updateProduct, { id, updateMask: { paths: [path] } }).then(violationsOf);
    assert.deepEqual([await masked("name"), await masked("colour")], [["name REQUIRED"], ["updateMask FIELD_MASK"]]);
  });

  await t.step("racing updates of different fields are all kept", async () => {
    const { id } = await addProduct(app);
    const changes = [{ name: "Adze" }, { description: "curved" }, { stock: 3 }];
    await Promise.all(changes.map(async (change) => valueOf(await asAdmin(Catalog.updateProduct, { id, ...change }))));
    assert.deepEqual([await search("adze curved"), (await read(id)).stock], [["Adze"], 3]);
  });

  await t.step("a deleted product is gone from every operation", async () => {
    const { id } = await addProduct(app, { name: "Froe" });
    await read(id);
    assert.equal(valueOf(await asAdmin(Catalog.deleteProduct, { id })).id, id);
    for (const method of [Catalog.getProduct, Catalog.updateProduct, Catalog.deleteProduct, OldCatalog.getProduct]) {
      assert.equal((await asAdmin(method, { id })).failure.reason, "PRODUCT_NOT_FOUND");
    }
    assert.deepEqual(await search("froe"), []);
    for (const ids of [[], [id, NO_PRODUCT]]) {
      assert.deepEqual(valueOf(await app.call(Catalog.batchGetProducts, { ids })).products, []);
    }
  });

  await t.step("search takes each word literally, in any case, with or without accents", async () => {
    const names = [
      "100% wool",
      "a_b",
      "axb",
      `Joiner's 6" rule`,
      "C:\\saw",
      "Café Straße",
      "ΟΔΟΣ",
      "鉋 かんな",
      "İzmir",
    ];
    for (const name of names) await addProduct(app, { name });
    const rows = {
      "%": 0,
      "_": 1,
      "a_b": 1,
      "'": 3,
      '6"': 3,
      "joiner’s 6”": 3,
      "\\": 4,
      "STRASSE cafe": 5,
      "STRAẞE": 5,
      "cafe\u0301": 5,
      "οδός": 6,
      "鉋": 7,
      "izmir": 8,
    };
    for (const [words, index] of Object.entries(rows)) assert.deepEqual(await search(words), [names[index]], words);
    for (const words of ["' or 1=1 --", "café wool", "%%"]) assert.deepEqual(await search(words), [], words);
  });

  await t.step("paging gives each product once, though products come and go between pages", async () => {
    const ids = [];
    for (const number of [1, 2, 3, 4, 5]) ids.push((await addProduct(app, { name: `Peg ${number}` })).id);
    const page = async (after) => {
      const query = `query($after: String) { products(first: 2, after: $after, search: "peg") {
        edges { node { name } } pageInfo { hasNextPage endCursor } } }`;
      const { edges, pageInfo } = (await app.graphql(query, { variables: { after } })).data.products;
      return { names: edges.map(({ node }) => node.name).join(), ...pageInfo };
    };
    const first = await page();
    for (const id of ids.slice(0, 2)) valueOf(await asAdmin(Catalog.deleteProduct, { id }));
    await addProduct(app, { name: "Peg 6" });
    const second = await page(first.endCursor);
    assert.deepEqual([first, second, await page(second.endCursor)].map((it) => [it.names, it.hasNextPage]), [
      ["Peg 1,Peg 2", true],
      ["Peg 3,Peg 4", true],
      ["Peg 5,Peg 6", false],
    ]);
    const forged = new TextEncoder().encode('{"id":"\\u0000"}').toBase64({ alphabet: "base64url", omitPadding: true });
    for (const pageToken of ["nonsense", forged]) {
      assert.equal(outcomeOf(await app.call(Catalog.listProducts, { pageToken })), "INVALID_ARGUMENT");
    }
  });

  await t.step("both versions page backward and count, with the same cursors", async () => {
    let before = null;
    for (const [version, names, more] of [[1, "Peg 5,Peg 6", true], [2, "Peg 3,Peg 4", false]]) {
      const query = `query($before: String) { products(last: 2, before: $before, search: "peg") {
        totalCount nodes { name } pageInfo { hasPreviousPage startCursor } } }`;
      const { nodes, pageInfo, totalCount } =
        (await app.graphql(query, { version, variables: { before } })).data.products;
      assert.deepEqual([nodes.map(({ name }) => name).join(), pageInfo.hasPreviousPage, totalCount], [names, more, 4]);
      before = pageInfo.startCursor;
    }
  });

  await t.step("an import adds all of its products, or none if one is invalid", async () => {
    const products = ["Awl 1", "Awl 2"].map((name) => ({ name, price: { amountMinor: 1n } }));
    const refused = await asAdmin(Catalog.importProducts, { products: [...products, { name: "Awl 3" }] });
    assert.deepEqual([violationsOf(refused), await search("awl")], [["products[2].price REQUIRED"], []]);
    const { results } = valueOf(await asAdmin(Catalog.importProducts, { products }));
    assert.deepEqual(await Promise.all(results.map(async ({ productId }) => (await read(productId)).name)), [
      "Awl 1",
      "Awl 2",
    ]);
  });

  await t.step("versions 1 and 2 show one product, each in its own shape", async () => {
    const create =
      'mutation { createProduct(input: { name: "Vise", description: "iron", priceCents: 250, stock: 1 }) { product { id } } }';
    const created = await app.graphql(create, { token });
    assert.ok(created.headers.has("deprecation") && created.headers.has("sunset"));
    const { id } = created.data.createProduct.product;
    const update =
      `mutation { updateProduct(input: { id: "${id}", priceCents: 300, description: null }) { product { priceCents } } }`;
    assert.equal(String((await app.graphql(update, { token })).data.updateProduct.product.priceCents), "300");

    const v2 = (fields) => app.graphql(`{ product(id: "${id}") { ${fields} } }`, { path: "/v2/graphql" });
    const { data: { product }, headers } = await v2("name description price { amountMinor currency }");
    assert.deepEqual([product.name, product.description, String(product.price.amountMinor)], ["Vise", null, "300"]);
    assert.equal(headers.get("deprecation"), null);
    assert.match((await v2("priceCents")).errors[0].message, /Cannot query field "priceCents"/);
    assert.equal(valueOf(await app.call(OldCatalog.batchGetProducts, { ids: [id] })).products[0].priceCents, 300n);
    assert.equal(valueOf(await app.call(OldCatalog.listProducts, { search: "vise" })).products[0].priceCents, 300n);
  });

  await t.step("version 1 hears of violations in its own names", async () => {
    const { id } = await addProduct(app);
    const rows = [
      [OldCatalog.createProduct, { name: "A" }, "priceCents MIN_VALUE"],
      [OldCatalog.updateProduct, { id, priceCents: -1n }, "priceCents MIN_VALUE"],
      [OldCatalog.updateProduct, { id, updateMask: { paths: ["price_cents"] } }, "priceCents REQUIRED"],
      [OldCatalog.updateProduct, { id, updateMask: { paths: ["priceCents"] } }, "priceCents REQUIRED"],
      [
        OldCatalog.importProducts,
        { products: [{ name: "A", priceCents: 1n }, { name: "B" }] },
        "products[1].priceCents MIN_VALUE",
      ],
    ];
    for (const [method, request, violation] of rows) {
      const result = await asAdmin(method, request);
      assert.deepEqual(violationsOf(result), [violation]);
      assert.doesNotMatch(result.failure.message, /amountMinor|price\b/);
    }
  });
});

testOnBothDatabases(
  "an import that is cancelled after 2 of 4 keeps those two and reports the rest",
  async (database) => {
    const caller = new AbortController();
    const cancellingAfterTwo = (handle) => (request, context) => {
      let steps = 0;
      const step = (work) => context.step(work).finally(() => ++steps === 2 && caller.abort());
      return handle(request, { step });
    };
    const handlers = catalog.handlers.map((operation) =>
      operation.method === Catalog.importProducts
        ? { ...operation, spec: { ...operation.spec, handle: cancellingAfterTwo(operation.spec.handle) } }
        : operation
    );
    await using app = await startApp({ modules: [{ ...catalog, handlers }] }, { database, env: PRODUCTION });
    const products = ["A", "B", "C", "D"].map((name) => ({ name, price: { amountMinor: 1n } }));
    const { results } = valueOf(
      await app.call(Catalog.importProducts, { products }, { caller: ADMIN, signal: caller.signal }),
    );
    const kept = valueOf(await app.call(Catalog.listProducts, {})).products;
    assert.deepEqual(kept.map(({ name }) => name), ["A", "B"]);
    assert.deepEqual(results.map(({ status, productId }) => [ImportStatus[status], productId]), [
      ["IMPORTED", kept[0].id],
      ["IMPORTED", kept[1].id],
      ["CANCELLED", undefined],
      ["CANCELLED", undefined],
    ]);
  },
);

testWith(["DATABASE_URL"], "samples are added once, and do not come back after they are deleted", async () => {
  await using place = await freshPlace("postgres");
  await using apps = new AsyncDisposableStack();
  const startOne = async () => apps.use(await startApp({ modules: [catalog] }, { place }));
  const [app] = await Promise.all([startOne(), startOne(), startOne()]);
  const { products } = valueOf(await app.call(Catalog.listProducts, {}));
  assert.equal(products.length, 4);
  for (const { id } of products) valueOf(await app.call(Catalog.deleteProduct, { id }, { caller: ADMIN }));
  assert.deepEqual(await namesIn(await startOne(), {}), []);
  assert.equal((await place.sql`select from catalog.products where deleted_at is not null`).length, 4);
});
