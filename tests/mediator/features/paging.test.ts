import { create } from "@bufbuild/protobuf";
import { anyone, ok, query } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { CatalogService, ProductSchema } from "../../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { decodeCursor, encodeCursor } from "../../../src/mediator/features/paging/cursors.ts";
import { startApp, valueOf } from "../../support/apps.ts";
import { moduleOf } from "../fixtures.ts";

const { listProducts } = CatalogService.method;
const rowsUpTo = (count) => Array.from({ length: count }, (_, index) => ({ stock: index, name: "private" }));

function listing(rows, sizes) {
  const list = query(listProducts, {
    access: anyone,
    paging: { by: ["stock"], ...sizes },
    handle: (_request, { page }) =>
      ok({ products: rows().filter(({ stock }) => !page.after || stock > page.after.stock).slice(0, page.limit) }),
  });
  return startApp({ modules: [moduleOf("catalog", [list])] });
}

Deno.test("following cursors gives every item once, in full pages, with no empty page at the end", async () => {
  let rows;
  await using app = await listing(() => rows);
  await fc.assert(
    fc.asyncProperty(fc.nat(12), fc.integer({ min: 1, max: 5 }), async (count, pageSize) => {
      rows = rowsUpTo(count);
      const pages = [];
      let pageToken = null;
      while (pageToken !== "" && pages.length < 20) {
        const page = valueOf(await app.call(listProducts, { pageSize, pageToken }));
        pages.push(page.products.map(({ stock }) => stock));
        pageToken = page.nextPageToken;
      }
      assert.deepEqual(pages.flat(), [...rows.keys()]);
      assert.equal(pages.length, Math.max(1, Math.ceil(count / pageSize)));
    }),
    { seed: 1 },
  );
});

Deno.test("a page has the default size unless asked, and never more than the maximum", async () => {
  for (const [sizes, expected] of [[{}, [20, 100]], [{ defaultSize: 2, maxSize: 3 }, [2, 3]]]) {
    await using app = await listing(() => rowsUpTo(200), sizes);
    const sizeOf = async (pageSize) => valueOf(await app.call(listProducts, { pageSize })).products.length;
    assert.deepEqual([await sizeOf(0), await sizeOf(2 ** 31 - 1)], expected);
  }
});

Deno.test("a negative size and a foreign cursor are both reported", async () => {
  await using app = await listing(() => assert.fail("no look-up"));
  const foreign = encodeCursor(ProductSchema, ["id"], { id: "a" });
  const ofOtherItem = encodeCursor(ProductSchema, ["stock"], { stock: 1 }, "Invoice");
  for (const pageToken of [foreign, ofOtherItem, "not a cursor", btoa('Product{"stock":"x"}'), btoa("Product[]")]) {
    const { failure } = await app.call(listProducts, { pageSize: -1, pageToken });
    assert.deepEqual(failure.fields.map(({ path, code }) => `${path} ${code}`), [
      "pageSize MIN_VALUE",
      "pageToken CURSOR",
    ]);
  }
});

const by = ["name", "stock", "createdAt"];
const position = fc.record({
  name: fc.string({ unit: "binary" }),
  stock: fc.integer(),
  createdAt: fc.record({ seconds: fc.bigInt(-62135596800n, 253402300799n), nanos: fc.nat(999_999_999) }),
}).map((fields) => create(ProductSchema, fields));

Deno.test("a cursor is safe in a URL, and holds the ordering fields and nothing else", async () => {
  await fc.assert(
    fc.property(position, (item) => {
      const cursor = encodeCursor(ProductSchema, by, { ...item, id: "private" });
      assert.match(cursor, /^[\w-]+$/);
      assert.deepEqual(decodeCursor(ProductSchema, by, cursor), item);
    }),
    { seed: 2, numRuns: 300 },
  );
});

Deno.test("a damaged cursor is refused, or is exactly the cursor of another position", async () => {
  await fc.assert(
    fc.property(position, fc.nat(200), fc.string({ maxLength: 2 }), (item, at, text) => {
      const cursor = encodeCursor(ProductSchema, by, item);
      const damaged = cursor.slice(0, at) + text + cursor.slice(at + 1);
      const decoded = decodeCursor(ProductSchema, by, damaged);
      assert.equal(decoded ? encodeCursor(ProductSchema, by, decoded) : damaged, damaged);
    }),
    { seed: 3, numRuns: 300 },
  );
  assert.equal(decodeCursor(ProductSchema, by, encodeCursor(ProductSchema, by, { name: "no date" })), undefined);
});

Deno.test("a cursor that no index could have made is refused unread", () => {
  const decoded = (length) =>
    decodeCursor(ProductSchema, ["name"], encodeCursor(ProductSchema, ["name"], { name: "a".repeat(length) }));
  assert.equal(decoded(40_000).name.length, 40_000);
  assert.equal(decoded(50_000), undefined);
});
