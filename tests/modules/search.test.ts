import * as fc from "fast-check";
import assert from "node:assert/strict";
import { launch } from "../../src/host/composition/runtime.ts";
import { toRunningApp } from "../../src/host/start.ts";
import { searchWords } from "../../src/modules/catalog/domain.ts";
import { catalog } from "../../src/modules/catalog/module.ts";
import { migrateDatabases, valueOf } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { testOnBothDatabases, uniqueName } from "../support/servers.ts";
import { addProduct, ADMIN, Catalog, PRODUCTION } from "./shop.ts";

/** Enough for every way of searching: more terms with "q", and more products of "oak", than the index is asked for. */
const STOCK = Array.from({ length: 2500 }, (_, n) => ({
  id: `prod_${String(n).padStart(26, "0")}`,
  name: [
    n < 1200 ? "oak" : "elm",
    n >= 1150 && "nut",
    n >= 1400 && `q${n}`,
    n % 200 === 0 && "rasp",
    n === 2400 && "theodolite",
  ].filter(Boolean).join(" "),
}));

const PIECES = [..."abßÉ%_\\'’\",{}鉋🪚\u{10FFFF}", "e\u0301", "null", "oak", "abcdefghijklmno", " ", " "];
const text = (maxLength) =>
  fc.array(fc.constantFrom(...PIECES), { minLength: 1, maxLength, size: "max" }).map((pieces) => pieces.join(""));
const fields = fc.record({ name: text(8).map((name) => `x${name}`), description: text(40) });

/** On PostgreSQL the catalog's owner is no superuser. */
async function openCatalog(database, cleanup) {
  const owner = uniqueName();
  if (database === "postgres") {
    const { sql } = cleanup.use(await freshPlace(database));
    await sql.unsafe(`create role ${owner} login password '${owner}'`);
    cleanup.defer(() => sql.unsafe(`drop role ${owner}`));
  }
  const place = cleanup.use(await freshPlace(database));
  const env = { ...place.env, ...PRODUCTION, TENON_TENANTS: "acme" };
  if (place.sql) {
    const url = Object.assign(new URL(env.DATABASE_URL), { username: owner, password: owner });
    await place.sql.unsafe(`alter database ${url.pathname.slice(1)} owner to ${owner}`);
    env.DATABASE_URL = url.href;
  }
  await migrateDatabases({ modules: [catalog] }, env);
  const runtime = await launch({ modules: [catalog] }, { env, log: () => {} });
  return { ...cleanup.use(toRunningApp(runtime)), driver: runtime.storage.databases[0].driver };
}

function rowsRead(plan) {
  const own = plan["Relation Name"] ? plan["Actual Rows"] + (plan["Rows Removed by Filter"] ?? 0) : 0;
  return (plan.Plans ?? []).reduce((sum, child) => sum + rowsRead(child), own * plan["Actual Loops"]);
}

testOnBothDatabases("search", async (database, t) => {
  await using cleanup = new AsyncDisposableStack();
  const app = await openCatalog(database, cleanup);
  const sql = (text, params) => app.driver.administer((query) => query(text, params));
  await sql(
    `insert into catalog.products (id, name, search_text, price_cents, stock)
     select id, name, name, 1, 1 from jsonb_to_recordset($1::text::jsonb) as stock(id text, name text)`,
    [JSON.stringify(STOCK)],
  );
  const list = async (request, tenant) => valueOf(await app.call(Catalog.listProducts, request, { tenant }));

  await t.step("reads few rows wherever the matches lie, with or without statistics", async () => {
    const { read } = app.driver;
    let rows;
    app.driver.read = async (statement, client) => {
      const explain = { sql: `explain (analyze, format json) ${statement.sql}`, params: statement.params };
      const [{ "QUERY PLAN": plan }] = await read.call(app.driver, explain, client);
      rows += rowsRead((typeof plan === "string" ? JSON.parse(plan) : plan)[0].Plan);
      return await read.call(app.driver, statement, client);
    };
    using _restore = { [Symbol.dispose]: () => app.driver.read = read };
    const { nextPageToken: pageToken } = await list({ search: "rasp", pageSize: 2 });
    // The index counts up to 1,000 products of a common word. The pages are small, since in a table of this
    // size the planner rightly prefers one scan to 20 look-ups.
    const cases = [
      [{ search: "oak" }, 3, 50],
      [{ search: "odoli" }, 1, 400],
      [{ search: "spokeshave" }, 0, 400],
      [{ search: "z" }, 0, 400],
      [{ search: "rasp", pageToken }, 3, 400],
      [{ search: "rasp", pageToken: "last" }, 3, 400],
      [{ search: "oak", pageToken: "last" }, 3, 1400],
      [{ pageToken: "last" }, 3, 10],
      [{}, 3, 10],
      [{ search: "odoli", includeTotal: true }, 1, 400],
      [{ search: "elm" }, 3, 1400],
      [{ search: "elm theodolite" }, 1, 1400],
    ];
    for (const statistics of ["select", "analyze catalog.products, catalog.search_terms, catalog.search_suffixes"]) {
      await sql(statistics);
      for (const [request, matches, most] of cases) {
        rows = 0;
        assert.equal((await list({ ...request, pageSize: 3 })).products.length, matches);
        assert.ok(rows > 0 && rows <= most, `"${request.search}" read ${rows} rows after "${statistics}"`);
      }
    }
  });

  const onSale = { default: new Map(STOCK.map((product) => [product.id, product])), acme: new Map() };
  const texts = new WeakMap();
  const textOf = (product) =>
    texts.get(product) ??
      texts.set(product, searchWords(`${product.name} ${product.description ?? ""}`).join(" ")).get(product);
  async function compare(search, pageSize, tenant = "default", pages = 3) {
    const words = searchWords(search);
    const expected = [...onSale[tenant].values()].filter((each) => words.every((word) => textOf(each).includes(word)));
    const found = [];
    for (let page = 0, pageToken; page < pages && pageToken !== ""; page++) {
      const answer = await list({ search, pageSize, pageToken }, tenant);
      found.push(...answer.products.map(({ id }) => id));
      pageToken = answer.nextPageToken;
    }
    assert.deepEqual(found, expected.map(({ id }) => id).sort().slice(0, pages * pageSize), search);

    const last = await list({ search, pageSize, pageToken: "last", includeTotal: true }, tenant);
    const { previousPageToken: pageToken } = last;
    const earlier = pageToken ? (await list({ search, pageSize, pageToken }, tenant)).products : [];
    assert.deepEqual(
      [[...earlier, ...last.products].map(({ id }) => id), last.totalCount],
      [expected.map(({ id }) => id).sort().slice(-2 * pageSize), expected.length],
      `${search}, backward`,
    );
  }

  await t.step("gives what a plain filter gives, for common words that meet late or never", async () => {
    for (const search of ["oak nut", "oak elm", "nut elm", "q", "q rasp", "q oak", "q24", "elm 7", "a"]) {
      for (const pageSize of [3, 100]) await compare(search, pageSize);
    }
  });

  await t.step("imports that overlap, with the same new words in another order, both succeed", async () => {
    const products = Array.from({ length: 40 }, (_, n) => ({ name: `gouge${n}`, price: { amountMinor: 1n } }));
    const imports = [products, products.toReversed()].map((products) =>
      app.call(Catalog.importProducts, { products }, { caller: ADMIN, tenant: "other" })
    );
    for (const result of await Promise.all(imports)) valueOf(result);
    assert.equal((await list({ search: "ouge39" }, "other")).products.length, 2);
  });

  await t.step("gives what a plain filter gives, while products come, change and go in two tenants", async () => {
    const part = fc.record({ from: fc.nat(), length: fc.integer({ min: 1, max: 40 }) });
    const change = fc.record({
      tenant: fc.constantFrom("default", "default", "acme"),
      first: fields,
      then: fc.oneof(fc.constantFrom("keep", "delete"), fields),
      parts: fc.array(part, { minLength: 1, maxLength: 2 }),
      other: text(2),
      pageSize: fc.integer({ min: 1, max: 5 }),
    });
    const property = fc.asyncProperty(change, async ({ tenant, first, then, parts, other, pageSize }) => {
      const asAdmin = async (method, request) => valueOf(await app.call(method, request, { caller: ADMIN, tenant }));
      const { id } = await addProduct(app, first, tenant);
      if (then === "delete") await asAdmin(Catalog.deleteProduct, { id });
      else onSale[tenant].set(id, { id, ...then === "keep" ? first : then });
      if (then.name) await asAdmin(Catalog.updateProduct, { id, ...then });
      for (const { name, description } of then.name ? [first, then] : [first]) {
        const letters = [...`${name} ${description}`];
        const search = parts.map(({ from, length }) => letters.slice(from % letters.length).slice(0, length).join(""));
        for (const each of ["default", "acme"]) await compare(search.join(" "), pageSize, each, 2);
      }
      await compare(other, pageSize, tenant, 2);
    });
    await fc.assert(property, { seed: 1, numRuns: Number(Deno.env.get("FUZZ_RUNS") ?? 25), endOnFailure: true });
  });

  await t.step("finds any part of a text without spaces", async () => {
    const letters = Array.from({ length: 5000 }, (_, n) => String.fromCodePoint(0x20000 + n));
    const { id } = await addProduct(app, { description: letters.join("") });
    for (const [from, length] of [[0, 1], [15, 16], [16, 16], [31, 17], [1000, 200], [4984, 16], [4999, 1]]) {
      const { products } = await list({ search: letters.slice(from, from + length).join("") });
      assert.deepEqual(products.map(({ id }) => id), [id]);
    }
  });

  await t.step("indexes racing products with the same new words, in any order", async () => {
    const words = Array.from({ length: 600 }, (_, n) => `race${n}`);
    const orders = [words, words.toReversed(), words, words.toReversed()];
    await Promise.all(orders.map((each) => addProduct(app, { description: each.join(" ") })));
    assert.equal((await list({ search: "ace0 ace29" })).products.length, 4);
  });
});
