import { anyone, ok, query, upstream } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { CatalogService } from "../../../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { moduleOf } from "../../../mediator/fixtures.ts";
import { split } from "../../../split/topologies.ts";
import { startApp, valueOf } from "../../../support/apps.ts";
import { contract } from "../../../support/contracts.ts";
import { startTwins } from "../../direct/twins.ts";

const { listProducts } = CatalogService.method;
const paging = { by: ["stock", "id"], backward: true, maxSize: 5, defaultSize: 3 };
const graphql = { name: "list", count: "includeTotal" };
/** Three rows share each `stock`. */
const rowsUpTo = (count) => Array.from({ length: count }, (_, n) => ({ id: `p${n + 10}`, stock: Math.floor(n / 3) }));
const compare = (a, b) => a.stock - b.stock || a.id.localeCompare(b.id);

function catalogOf(state, options) {
  return moduleOf("catalog", [query(listProducts, {
    access: anyone,
    paging,
    graphql,
    handle({ includeTotal }, { page: { after, before, backward, limit } }) {
      state.calls?.push(includeTotal);
      const rows = state.rows.filter((row) =>
        (!after || compare(row, after) > 0) && (!before || compare(row, before) < 0)
      );
      const products = (backward ? rows.toReversed() : rows).slice(0, limit);
      return ok({ products, totalCount: includeTotal ? state.rows.length : undefined });
    },
    ...options,
  })]);
}

/** As Relay does, it always sends all four arguments. */
async function pageOf(app, given) {
  const { data, errors } = await app.graphql(
    `query ($first: Int, $after: String, $last: Int, $before: String) {
      list(first: $first, after: $after, last: $last, before: $before) {
        edges { cursor node { id } } pageInfo { hasNextPage hasPreviousPage startCursor endCursor }
      }
    }`,
    { variables: { first: null, after: null, last: null, before: null, ...given } },
  );
  if (errors) {
    const { code, fields } = errors[0].extensions;
    return fields.length > 0 ? fields.map(({ path, code }) => `${path} ${code}`) : code;
  }
  const { edges, pageInfo } = data.list;
  return { ids: edges.map(({ node }) => node.id), cursors: edges.map(({ cursor }) => cursor), ...pageInfo };
}

async function gatewayTo(service, options) {
  const methods = { listProducts: { access: anyone, ...options } };
  const url = service.url ??= (await service.listen()).http;
  return await startApp({
    modules: [upstream(CatalogService, { name: "front", url, defaults: { access: anyone }, methods })],
  });
}

async function walk(app, sizes, backward) {
  const pages = [];
  let page;
  for (; !page || page[backward ? "hasPreviousPage" : "hasNextPage"]; pages.push(page)) {
    const size = sizes[pages.length % sizes.length];
    page = await pageOf(
      app,
      backward ? { last: size, before: page?.startCursor } : { first: size, after: page?.endCursor },
    );
    assert.equal(page[backward ? "hasNextPage" : "hasPreviousPage"], pages.length > 0);
    assert.ok(page.ids.length > 0 || pages.length === 0);
  }
  if (backward) pages.reverse();
  return { ids: pages.flatMap(({ ids }) => ids), cursors: pages.flatMap(({ cursors }) => cursors) };
}

Deno.test("a list that pages backward", async (t) => {
  const state = {};
  await using app = await startApp({ modules: [catalogOf(state)] });
  const service = { listen: () => app.listen() };
  await using gateway = await gatewayTo(service, { paging, graphql });
  await using apart = await split({ modules: [catalogOf(state)] }, "grpc");
  const sizes = fc.array(fc.integer({ min: 1, max: 7 }), { minLength: 1, maxLength: 4 });

  for (const [where, front] of [["itself", app], ["a gateway", gateway], ["another process", apart.gateway]]) {
    await t.step(`gives the same edges in both directions, with any sizes, from ${where}`, async () => {
      const property = fc.asyncProperty(fc.nat(12), sizes, sizes, async (count, forth, back) => {
        state.rows = rowsUpTo(count);
        const forward = await walk(front, forth, false);
        assert.deepEqual(forward.ids, state.rows.map(({ id }) => id));
        assert.deepEqual(await walk(front, back, true), forward);
      });
      await fc.assert(property, { seed: 1, numRuns: 20 });
    });

    await t.step(`cuts any range as Relay's specification does, from ${where}`, async () => {
      state.rows = rowsUpTo(9);
      const { ids, cursors } = await walk(front, [5], false);
      const edge = fc.option(fc.nat(8), { freq: 3 });
      const property = fc.asyncProperty(edge, edge, fc.boolean(), fc.nat(5), async (after, before, backward, size) => {
        const range = ids.slice((after ?? -1) + 1, before ?? 9);
        const page = await pageOf(front, {
          after: cursors[after],
          before: cursors[before],
          [backward ? "last" : "first"]: size,
        });
        assert.deepEqual(page.ids, backward ? range.slice(Math.max(0, range.length - size)) : range.slice(0, size));
        assert.equal(page[backward ? "hasPreviousPage" : "hasNextPage"], range.length > size);
      });
      await fc.assert(property, { seed: 2, numRuns: 60 });
      assert.deepEqual((await pageOf(front, { before: cursors[8] })).ids, ids.slice(5, 8));
    });

    await t.step(`names the argument that is wrong, from ${where}`, async () => {
      const { endCursor } = await pageOf(front, {});
      const cases = [
        [{ first: 1, last: 1 }, "last CONFLICT"],
        [{ last: -1 }, "last MIN_VALUE"],
        [{ last: 1, before: "nonsense" }, "before CURSOR"],
        [{ last: 1, after: "nonsense", before: endCursor }, "after CURSOR"],
        [{ after: "last" }, "after CURSOR"],
        [{ before: `${endCursor}.` }, "before CURSOR"],
      ];
      for (const [given, violation] of cases) assert.deepEqual(await pageOf(front, given), [violation]);
    });

    await t.step(`counts only when totalCount is selected, and once, from ${where}`, async () => {
      const ask = async (count) => {
        state.calls = [];
        const text = "query ($count: Boolean!) { list { nodes { id } totalCount @include(if: $count) } }";
        return [(await front.graphql(text, { variables: { count } })).data.list.totalCount, state.calls];
      };
      for (let time = 0; time < 3; time++) {
        assert.deepEqual([await ask(false), await ask(true)], [[undefined, [false]], [9, [false, true]]]);
      }
      state.calls = [];
      const { data } = await front.graphql("{ list(last: 1) { a: totalCount ... { b: totalCount } } }");
      assert.deepEqual([{ ...data.list }, state.calls], [{ a: 9, b: 9 }, [false, true]]);
    });
  }

  await t.step("has tokens that lead both ways over RPC, also from beyond its ends", async () => {
    const call = async (pageToken) => valueOf(await app.call(listProducts, { pageSize: 4, pageToken }));
    const last = await call("last");
    const middle = await call(last.previousPageToken);
    const first = await call(middle.previousPageToken);
    assert.deepEqual(
      [first, middle, last].flatMap(({ products }) => products.map(({ id }) => id)),
      state.rows.map(({ id }) => id),
    );
    assert.deepEqual([first.previousPageToken, last.nextPageToken, (await call("")).previousPageToken], ["", "", ""]);
    assert.deepEqual(await call(first.nextPageToken), middle);
    state.rows = state.rows.slice(1, 5);
    const [early, late] = [await call(middle.previousPageToken), await call(middle.nextPageToken)];
    assert.deepEqual([early.products, late.products], [[], []]);
    for (const token of [early.nextPageToken, late.previousPageToken]) {
      assert.deepEqual((await call(token)).products, middle.products);
    }
  });

  await t.step("keeps the cursors that a gateway gave before it knew of paging", async () => {
    await using plain = await gatewayTo(service, { graphql: { name: "list" } });
    const { data } = await plain.graphql("{ list(first: 2) { edges { cursor } } }");
    assert.deepEqual((await pageOf(gateway, { first: 2, after: data.list.edges[0].cursor })).ids, ["p12", "p13"]);
  });
});

Deno.test("a backward page with its count stays on the direct path", async () => {
  await using twins = await startTwins(() => ({ modules: [catalogOf({ rows: rowsUpTo(4) })] }));
  const body = JSON.stringify({ query: "{ list(last: 1) { totalCount nodes { id } } }" });
  for (let time = 0; time < 3; time++) await twins.post("/graphql", body);
  assert.ok(twins.taken > 0);
});

Deno.test("a cached list keeps directions and counts apart, and counts once for all pages", async () => {
  const state = { rows: rowsUpTo(4), calls: [] };
  await using app = await startApp({ modules: [catalogOf(state, { cache: { ttl: "1h" } })] });
  for (const [end, id] of [["first", "p10"], ["last", "p13"], ["first", "p10"], ["last", "p13"]]) {
    const { data } = await app.graphql(`{ list(${end}: 1) { nodes { id } totalCount } }`);
    assert.deepEqual([data.list.nodes[0].id, data.list.totalCount], [id, 4]);
  }
  assert.deepEqual(state.calls, [false, true, false]);
});

Deno.test("what pages only forward never answers a backward request with a page", async () => {
  const handle = (_request, { page }) =>
    ok({ products: rowsUpTo(9).filter((row) => !page.after || compare(row, page.after) > 0) });
  await using old = await startApp({ modules: [catalogOf({}, { paging: { by: paging.by }, handle })] });
  await using gateway = await gatewayTo({ listen: () => old.listen() }, { paging, graphql });
  const { endCursor } = await pageOf(gateway, { first: 2 });
  assert.deepEqual(await pageOf(gateway, { last: 2 }), ["last UNSUPPORTED"]);
  assert.deepEqual(await pageOf(gateway, { last: 2, before: endCursor }), ["before UNSUPPORTED"]);
  assert.match((await old.graphql("{ list(last: 1) { nodes { id } } }")).errors[0].message, /Unknown argument "last"/);

  await using careless = await startApp({ modules: [catalogOf({}, { handle })] });
  assert.equal(await pageOf(careless, { last: 2 }), "INTERNAL");
  assert.equal(await pageOf(careless, { first: 2, before: endCursor }), "INTERNAL");
  assert.match(
    careless.logs.map(({ error }) => error?.message).join(),
    /did not read page\.backward.*did not read page\.before/s,
  );
});

const STANDARD = { Request: "int32 page_size = 1; string page_token = 2", Item: "string id = 1" };
const LIST = "repeated Item items = 1; string next_page_token = 2";

function tillOf(messages, options, mapping) {
  const look = query(contract({ ...STANDARD, ...messages }).look, {
    access: anyone,
    graphql: true,
    handle() {},
    ...options,
  });
  return { modules: [moduleOf("till", [look])], graphql: { mapping } };
}

Deno.test("total_size is also totalCount, and other fields keep their meaning", async () => {
  await using app = await startApp(tillOf({
    Request: `${STANDARD.Request}; int32 last = 3; string before = 4`,
    Response: `${LIST}; int64 total_size = 3; string previous_page_token = 4`,
  }, { handle: ({ last, before }) => ok({ totalSize: BigInt(last), previousPageToken: before }) }));
  const { data } = await app.graphql(
    '{ look(first: 1, last: 7, before: "x") { __typename totalSize totalCount previousPageToken } }',
  );
  assert.deepEqual({ ...data.look }, {
    __typename: "ItemConnection",
    totalSize: "7",
    totalCount: 7,
    previousPageToken: "x",
  });
});

Deno.test("an option that the contract cannot serve stops the start", async () => {
  const backward = { paging: { by: ["id"], backward: true } };
  const own = {
    Request: `${STANDARD.Request}; string before = 3`,
    Response: `${LIST}; string previous_page_token = 3`,
  };
  await assert.rejects(startApp(tillOf({ Response: LIST }, backward)), /Give its response string previous_page_token/);
  await assert.rejects(startApp(tillOf(own, backward)), /"last" or "before" of its own/);
  await assert.rejects(startApp(tillOf(own, { graphql: { count: "before" } })), /has the option count: "before"/);
});

Deno.test("mapping 2 makes connections of other shapes, and mapping 1 does not", async (t) => {
  const rows = rowsUpTo(8);
  const BYTES = "bytes next_page_token = 2";
  const flat = (items, nextPageToken) => ({ items, nextPageToken });
  const shapes = {
    "bytes tokens": [`int32 page_size = 1; ${BYTES}`, `repeated Item items = 1; ${BYTES}`, (r) => r.pageSize, flat],
    "no size": [BYTES, `repeated Item items = 1; ${BYTES}`, () => 3, flat],
    "max_results, and two lists": [
      `int64 max_results = 1; ${BYTES}`,
      `repeated Item hints = 3; repeated Item look = 1; ${BYTES}`,
      (r) => Number(r.maxResults),
      (look, nextPageToken) => ({ look, nextPageToken }),
    ],
    "a list in a message, with more than was asked for": [
      `uint32 maximum_page_size = 1; ${BYTES}`,
      `Items look = 1; repeated Item raw_look = 3; ${BYTES}`,
      (r) => 2 * r.maximumPageSize,
      (items, nextPageToken) => ({ look: { items }, nextPageToken }),
    ],
  };
  for (const [name, [Request, Response, sizeOf, answer]] of Object.entries(shapes)) {
    await t.step(name, async () => {
      const starts = new Set();
      const handle = (request) => {
        const start = request.nextPageToken[1] ?? 0;
        const end = start + sizeOf(request);
        starts.add(start);
        return ok(answer(rows.slice(start, end), end < rows.length ? Uint8Array.of(0xff, end) : undefined));
      };
      const messages = { Request, Response, Items: "repeated Item items = 1" };
      await using first = await startApp(tillOf(messages, { handle }, 1));
      assert.match((await first.graphql("{ look(first: 1) { __typename } }")).errors[0].message, /Unknown argument/);
      await using app = await startApp(tillOf(messages, { handle }, 2));
      const ask = (variables) =>
        app.graphql(
          "query ($first: Int, $after: String) { look(first: $first, after: $after) { edges { cursor node { id } } pageInfo { hasNextPage } } }",
          { variables },
        );
      for (const size of [2, 5]) {
        const ids = [];
        // Going on from each page's first edge tries cursors inside a page.
        let after;
        while (ids.length < rows.length) {
          const { edges, pageInfo } = (await ask({ first: size, after })).data.look;
          assert.equal(pageInfo.hasNextPage, ids.length + edges.length < rows.length);
          ids.push(edges[0].node.id);
          after = edges[0].cursor;
        }
        assert.deepEqual(ids, rows.map(({ id }) => id));
      }
      if (name.includes("more than")) assert.ok(starts.size > 1, "it moves on to the service's next page");
      assert.equal((await ask({ after: btoa('["*",0]') })).errors[0].extensions.fields[0].path, "after");
    });
  }

  await t.step("two lists, of which none leads, stay as they are", async () => {
    const Response = `repeated Item hits = 1; repeated Item hints = 3; ${BYTES}`;
    await using app = await startApp(tillOf({ Request: BYTES, Response }, { handle: () => ok({}) }, 2));
    assert.deepEqual((await app.graphql("{ look { hits { id } } }")).data.look.hits, []);
  });
});
