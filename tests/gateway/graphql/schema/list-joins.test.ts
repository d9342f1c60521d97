import { anyone, authenticated, defineModule, fail, graphqlType, join, ok, query } from "@tenon/core";
import { parse } from "graphql";
import assert from "node:assert/strict";
import * as v from "valibot";
import { PlannedOperation } from "../../../../src/gateway/graphql/execute/planned-operation.ts";
import { checkedSchemas } from "../../../../src/cli/load-application.ts";
import { Articles, ArticleSchema, Comments, CommentSchema, Topic } from "../../../gen/blog/v1/blog_pb.ts";
import { FindCommentsRequestSchema } from "../../../gen/blog/v1/blog_pb.ts";
import { startApp } from "../../../support/apps.ts";

const { batchComments, searchComments, listComments, scanComments, findComments } = Comments.method;
const byArticle = { key: "id", match: "articleId" };
const found = (key, match, on = ArticleSchema, name = `by_${match}`) =>
  join(on, name, { via: findComments, key, match, many: { sizeField: "limit" } });

const JOINS = [
  join(ArticleSchema, "comments", { via: batchComments, ...byArticle, many: { defaultSize: 3, maxSize: 50 } }),
  join(ArticleSchema, "comment", { via: batchComments, ...byArticle }),
  join(ArticleSchema, "searched", { via: searchComments, ...byArticle, many: true }),
  join(ArticleSchema, "only", { via: searchComments, ...byArticle }),
  join(ArticleSchema, "paged", { via: listComments, ...byArticle, many: true }),
  join(ArticleSchema, "listed", { via: listComments, key: "id", argument: "articleId", result: "comments" }),
  join(ArticleSchema, "scanned", { via: scanComments, key: "id", many: true }),
  found("id", "parentId", CommentSchema, "replies"),
  found("tag", "tags"),
  found("number", "number"),
  found("digest", "digest"),
  found("topic", "topic"),
  found("id", "number", ArticleSchema, "byDigits"),
  found("number", "parentId"),
];

/** `blog.answer`, if set, replaces each answer of the comments' module. */
function blogOf({ joins = JOINS, types, access = anyone } = {}) {
  const blog = { articles: [], comments: [], calls: [] };
  const serve = (method, answer, options) =>
    query(method, {
      access,
      ...options,
      handle(request) {
        blog.calls.push(request);
        return blog.answer?.(request) ?? ok(answer(request));
      },
    });
  const of = (ids) => blog.comments.filter(({ articleId }) => ids.includes(articleId));
  const page = (all, size, token) => {
    const end = Number(token) + size;
    return { comments: all.slice(Number(token), end), nextPageToken: end < all.length ? String(end) : "" };
  };
  const handlers = [
    serve(
      batchComments,
      ({ articleIds, author }) => ({ comments: of(articleIds).filter((each) => !author || each.author === author) }),
      {
        input: v.object({
          articleIds: v.array(v.string()),
          first: v.number(),
          author: v.pipe(v.string(), v.maxLength(5)),
        }),
      },
    ),
    serve(searchComments, ({ articleIds, pageToken }) => page(of(articleIds), 4, pageToken)),
    serve(
      listComments,
      ({ articleId, authors, pageSize, pageToken }) =>
        page(of([articleId]).filter(({ author }) => !authors.length || authors.includes(author)), pageSize, pageToken),
    ),
    serve(scanComments, ({ articleId, nextPageToken: [start = 0] }) => {
      const { comments, nextPageToken } = page(of([articleId]), 2, start);
      return { comments, nextPageToken: Uint8Array.from(nextPageToken ? [nextPageToken] : []) };
    }),
    serve(findComments, () => ({ comments: blog.comments })),
  ];
  const listArticles = query(Articles.method.listArticles, {
    access: anyone,
    graphql: true,
    handle: () => ok({ articles: blog.articles }),
  });
  blog.modules = [
    defineModule({ name: "articles", handlers: [listArticles], graphql: { joins, types } }),
    defineModule({ name: "comments", handlers }),
  ];
  /** From `{ a: 2 }`, the article a with the comments a0 and a1. */
  blog.fill = (counts) => {
    blog.answer = undefined;
    blog.articles = Object.keys(counts).map((id) => ({ id }));
    blog.comments = Object.entries(counts).flatMap(([articleId, length]) =>
      Array.from({ length }, (_, index) => ({ id: articleId + index, articleId, author: index % 2 ? "bob" : "ann" }))
    );
  };
  return blog;
}

const idsOf = (list) => list && (list.nodes ?? list).map(({ id }) => id).join();

/** Asks twice, since a known query may take another way. Gives the articles, and `ids(field)` for each of them. */
async function askOn(app, blog, fields, { head = "", ...options } = {}) {
  const answers = [];
  for (let time = 0; time < 2; time++) {
    blog.calls.length = 0;
    const { data, errors } = await app.graphql(`query ${head} { listArticles { nodes { ${fields} } } }`, options);
    const failures = errors?.map(({ path, extensions }) => [path?.slice(2).join("."), extensions.reason]);
    answers.push({ nodes: data?.listArticles.nodes, failures, calls: blog.calls.length, errors });
  }
  assert.deepEqual({ ...answers[0], errors: null }, { ...answers[1], errors: null });
  return { ...answers[1], ids: (field) => answers[1].nodes.map((node) => idsOf(node[field])) };
}

Deno.test("a one-to-many join", async (t) => {
  const blog = blogOf();
  await using app = await startApp({ modules: blog.modules });
  const ask = (fields, options) => askOn(app, blog, fields, options);

  await t.step("has first and the request's other fields as arguments", async () => {
    const { data } = await app.graphql(
      '{ __type(name: "Article") { fields { name args { name } type { kind ofType { kind } } } } }',
    );
    const fields = Object.fromEntries(data.__type.fields.map((field) => [field.name, field]));
    const args = (name) => fields[name].args.map(({ name }) => name).join();
    assert.deepEqual(["comments", "comment", "searched", "scanned"].map(args), ["first,author", "", "first", "first"]);
    assert.match(args("paged"), /^first,after,.*authors$/);
    assert.deepEqual(fields.comments.type, { kind: "LIST", ofType: { kind: "NON_NULL" } });
  });

  await t.step("gives each key its messages in the query's order, from one call", async () => {
    blog.fill({ a: 5, b: 0, c: 2, "": 1 });
    blog.comments.reverse();
    const { ids, calls } = await ask("comments { id }");
    assert.deepEqual([ids("comments"), calls], [["a4,a3,a2", "", "c1,c0", ""], 1]);
    assert.deepEqual([blog.calls[0].articleIds, blog.calls[0].first], [["a", "b", "c"], 3]);
  });

  await t.step("keeps first within its bounds", async () => {
    blog.fill({ a: 60 });
    const first = (n) => ask("comments(first: $n) { id }", { head: "($n: Int)", variables: { n } });
    assert.deepEqual([(await first(1000)).nodes[0].comments.length, blog.calls[0].first], [50, 50]);
    assert.equal((await first(null)).nodes[0].comments.length, 3);
    assert.deepEqual([(await first(0)).nodes, blog.calls], [[{ comments: [] }], []]);
    const { nodes, errors } = await first(-1);
    assert.deepEqual([nodes, errors[0].extensions.fields[0].path, blog.calls], [[{ comments: null }], "first", []]);
  });

  await t.step("calls once for each level and each distinct set of arguments", async () => {
    blog.fill({ a: 4, b: 2 });
    blog.comments.push({ id: "r", parentId: "a1" }, { id: "s", parentId: "r" }, { id: "t", parentId: "b0" });
    const { ids, nodes, calls } = await ask(
      `all: comments { id replies { id replies { id } } }
       same: comments(first: 3) { id }
       bobs: comments(author: $who) { id replies { id } }
       one: comments(first: 1) { id }`,
      { head: '($who: String = "bob")' },
    );
    assert.deepEqual(["all", "same", "bobs", "one"].map(ids), [
      ["a0,a1,a2", "b0,b1"],
      ["a0,a1,a2", "b0,b1"],
      ["a1,a3", "b1"],
      ["a0", "b0"],
    ]);
    assert.deepEqual(nodes[0].all[1].replies, [{ id: "r", replies: [{ id: "s" }] }]);
    assert.equal(calls, 3 + 1 + 1);
  });

  await t.step("keeps the arguments of a batch's operations apart", async () => {
    blog.fill({ a: 4 });
    const text = "query ($n: Int) { listArticles { nodes { comments(first: $n) { id } } } }";
    const body = JSON.stringify([1, 2, 1].map((n) => ({ query: text, variables: { n } })));
    const init = { method: "POST", headers: { "content-type": "application/json" }, body };
    const results = await (await app.fetch(new Request("http://localhost/graphql", init))).json();
    assert.deepEqual(results.map(({ data }) => idsOf(data.listArticles.nodes[0].comments)), ["a0", "a0,a1", "a0"]);
  });

  await t.step("is null only for the keys at fault, and does not halve for a bad argument", async () => {
    blog.fill({ a: 1, secret: 1, gone: 1, d: 1 });
    const refused = await ask('comments(author: "too long") { id }');
    assert.deepEqual(refused.errors.map(({ extensions }) => extensions.fields[0].path), Array(4).fill("author"));
    blog.answer = () =>
      fail("INVALID_ARGUMENT", "BAD", "Bad", { fields: [{ path: "author", code: "X", message: "x" }] });
    assert.equal((await ask("comments { id }")).calls, 1);

    blog.answer = ({ articleIds }) =>
      articleIds.includes("secret")
        ? fail("PERMISSION_DENIED", "DRAFT", "A draft")
        : articleIds.includes("gone")
        ? fail("NOT_FOUND", "GONE", "Gone")
        : undefined;
    const { ids, failures } = await ask("comments { id }");
    assert.deepEqual([ids("comments"), failures], [["a0", null, "", "d0"], [["1.comments", "DRAFT"]]]);
  });

  await t.step("matches keys of every kind, and a list that holds the key", async () => {
    const big = 2n ** 60n;
    blog.fill({});
    blog.articles = [
      { id: `0${big}`, number: big, digest: Uint8Array.of(1, 23), topic: Topic.NEWS, tag: "red" },
      { id: "7", number: big + 1n, digest: Uint8Array.of(12, 3), topic: Topic.SPORT, tag: "blue" },
      { id: "8", number: big, digest: Uint8Array.of(1, 23), topic: Topic.NEWS },
    ];
    const both = { id: "y", number: big + 1n, digest: Uint8Array.of(12, 3), topic: Topic.SPORT, tags: ["red", "blue"] };
    const one = { id: "x", number: big, digest: Uint8Array.of(1, 23), topic: Topic.NEWS, tags: ["red", "red"] };
    blog.comments = [{ ...one, parentId: `${big}` }, both];
    const names = ["by_number", "by_digest", "by_topic", "byDigits", "by_parentId"];
    const { ids, failures } = await ask(names.map((name) => `${name} { id }`).join(" "));
    assert.deepEqual([failures, ...names.map(ids)], [
      undefined,
      ...Array(3).fill(["x", "y", "x"]),
      ["x", "", ""],
      ["x", "", "x"],
    ]);
    assert.deepEqual([blog.calls[1].digests.length, blog.calls[1].limit], [2, 20]);
    blog.comments.push(both);
    assert.deepEqual((await ask("by_tags { id }")).ids("by_tags"), ["x,y", "y", ""]);
  });

  await t.step("follows the pages of a batch, and leaves behind a key that has enough", async () => {
    blog.fill({ a: 3, b: 3, c: 3 });
    const all = await ask("searched { id }");
    assert.deepEqual([all.ids("searched"), all.calls], [["a0,a1,a2", "b0,b1,b2", "c0,c1,c2"], 3]);
    blog.fill({ a: 5000, b: 3, c: 1 });
    const few = await ask("searched(first: 2) { id }");
    assert.deepEqual([few.ids("searched"), few.calls], [["a0,a1", "b0,b1", "c0"], 3]);
    blog.fill({ a: 1, b: 1, c: 1, d: 1, e: 1 });
    assert.deepEqual((await ask("only { id }")).nodes.at(-1), { only: { id: "e0" } });
  });

  await t.step("fails the lists that it could not read to their end", async () => {
    blog.fill({ a: 2, b: 3 });
    blog.answer = ({ pageToken }) => pageToken ? fail("NOT_FOUND", "EXPIRED", "The token is old") : undefined;
    const broken = await ask("searched(first: 3) { id }");
    assert.deepEqual(broken.failures, [["0.searched", "EXPIRED"], ["1.searched", "EXPIRED"]]);
    blog.answer = () => ok({ comments: [blog.comments[0]].slice(blog.calls.length - 1), nextPageToken: "again" });
    const { ids, failures, calls } = await ask("searched(first: 1) { id }");
    assert.deepEqual([ids("searched"), failures, calls], [["a0", null], [["1.searched", "JOIN_TOO_MANY_PAGES"]], 200]);
  });

  await t.step("is a connection through a paged query for one key", async () => {
    blog.fill({ a: 5, b: 1 });
    const selection = "{ nodes { id } pageInfo { hasNextPage endCursor } }";
    const { ids, nodes, calls } = await ask(`paged(first: 2, authors: ["ann"]) ${selection}`);
    assert.deepEqual([ids("paged"), calls], [["a0,a2", "b0"], 2]);
    assert.deepEqual(nodes.map(({ paged }) => paged.pageInfo.hasNextPage), [true, false]);
    const next = await ask(`listed(after: "${nodes[0].paged.pageInfo.endCursor}", authors: ["ann"]) ${selection}`);
    assert.equal(next.ids("listed")[0], "a4");
    assert.equal((await ask(`paged(after: "nonsense") ${selection}`)).errors[0].extensions.fields[0].path, "after");
  });

  await t.step("reads on through pages that make no connection", async () => {
    blog.fill({ a: 9, b: 1 });
    const { ids, calls } = await ask("scanned(first: 5) { id }");
    assert.deepEqual([ids("scanned"), calls], [["a0,a1,a2,a3,a4", "b0"], 3 + 1]);
  });

  await t.step("is what a single join with several matches asks for", async () => {
    blog.fill({ a: 3, b: 1 });
    blog.comments.push(blog.comments[3]);
    const { nodes, errors, failures } = await ask("comment { id }");
    assert.deepEqual([nodes, failures], [[{ comment: null }, { comment: { id: "b0" } }], [[
      "0.comment",
      "JOIN_AMBIGUOUS",
    ]]]);
    assert.match(errors[0].message, /blog\.v1\.Article\.comment got several .* add many: true/);
    assert.equal(app.logs.filter(({ message }) => message === errors[0].message).length, 1);
  });
});

Deno.test("a list join runs under its query's access rule, in the process that hosts it, and has a cost", async (t) => {
  const blog = blogOf({ access: authenticated });
  blog.fill({ a: 3, b: 1 });
  await using host = await startApp({ modules: blog.modules.slice(1) });
  const env = { TENON_MODULES: "articles", TENON_REMOTE_COMMENTS: (await host.listen()).http };
  await using app = await startApp({ modules: blog.modules }, {
    place: host.place,
    env: { ...env, TENON_GRAPHQL_MAX_COST: "251" },
  });
  const ask = (fields, options) => askOn(app, blog, fields, options);

  await t.step("access", async () => {
    const fields = 'comments(first: 1, author: "bob") { id }';
    const { ids, errors } = await ask(fields);
    assert.deepEqual([ids("comments"), errors[0].extensions.code], [[null, null], "UNAUTHENTICATED"]);
    const signedIn = await ask(fields, { token: await app.issueToken({ id: "u" }) });
    assert.deepEqual([signedIn.ids("comments"), signedIn.calls, blog.calls[0].first], [["a1", ""], 1, 1]);
  });

  await t.step("cost", async () => {
    const costOf = async (fields, head, variables) =>
      Number(/costs (\d+)/.exec((await ask(fields, { head, variables })).errors[0].message)?.[1]);
    const around = (each) => 10 + 1 + 20 * each;
    const sized = "comments(first: $n) { id }";
    assert.equal(await costOf(sized, "($n: Int)", { n: 11 }), NaN);
    assert.equal(await costOf(sized, "($n: Int)", { n: 12 }), around(1 + 12));
    assert.equal(await costOf(sized, "($n: Int = 30)"), around(1 + 30));
    assert.equal(await costOf(sized, "($n: Int = 30)", { n: 9999 }), around(1 + 50));
    assert.equal(await costOf("comments { replies { id } }"), around(1 + 3 * (1 + 20)));
    assert.equal(await costOf("paged(first: 7) { nodes { id } }"), around(10 + 1 + 7));
  });
});

Deno.test("a connection that is joined pages backward where its query does", async () => {
  const blog = blogOf();
  blog.fill({ a: 5, b: 1 });
  const backward = query(listComments, {
    access: anyone,
    paging: { by: ["id"], backward: true },
    handle({ articleId }, { page }) {
      const all = blog.comments.filter((each) => each.articleId === articleId && each.id < (page.before?.id ?? "z"));
      return ok({ comments: (page.backward ? all.reverse() : all).slice(0, page.limit) });
    },
  });
  const [articles, comments] = blog.modules;
  const handlers = comments.handlers.map((each) => each.method === listComments ? backward : each);
  await using app = await startApp({ modules: [articles, { ...comments, handlers }] }, {
    env: { TENON_GRAPHQL_MAX_COST: "1000" },
  });
  const ask = (args) => askOn(app, blog, `paged(${args}) { nodes { id } pageInfo { startCursor } }`);
  const end = await ask("last: 2");
  assert.deepEqual(end.ids("paged"), ["a3,a4", "b0"]);
  assert.equal((await ask(`last: 2, before: "${end.nodes[0].paged.pageInfo.startCursor}"`)).ids("paged")[0], "a1,a2");
  assert.equal((await ask("last: 100")).errors[0].extensions.reason, "QUERY_TOO_COSTLY");
});

Deno.test("a join's arguments keep a query on the planned path", () => {
  const text =
    "query ($n: Int) { listArticles { nodes { comments(first: $n) { id } paged(first: 1) { nodes { id } } } } }";
  assert.ok(
    PlannedOperation.of(checkedSchemas({ modules: blogOf().modules }).byVersion.get(1), parse(text), undefined),
  );
});

Deno.test("mapping 2 requires of a join's arguments what its query requires, but not what the join fills", () => {
  const [articles, comments] = blogOf().modules;
  const strict = query(batchComments, {
    access: anyone,
    input: v.object({
      articleIds: v.pipe(v.array(v.string()), v.minLength(1)),
      first: v.pipe(v.number(), v.minValue(1)),
      author: v.pipe(v.string(), v.minLength(1)),
    }),
    handle: () => ok({}),
  });
  const modules = [articles, { ...comments, handlers: [strict, ...comments.handlers.slice(1)] }];
  const argumentsIn = (mapping) =>
    checkedSchemas({ modules, graphql: { mapping } }).byVersion.get(1).getType("Article").getFields().comments.args
      .map(({ name, type }) => `${name}: ${type}`).join(", ");
  assert.deepEqual([1, 2].map(argumentsIn), ["first: Int, author: String", "first: Int, author: String!"]);
});

Deno.test("a list join that could not be whole stops the start", async () => {
  const start = (options, types) => {
    const joins = [join(ArticleSchema, "comments", { via: batchComments, ...byArticle, many: true, ...options })];
    return startApp({ modules: blogOf({ joins, types }).modules });
  };
  await assert.rejects(start({ match: undefined }), /needs match, the field of blog\.v1\.Comment/);
  await assert.rejects(start({ key: "editorIds" }), /a list for each of a list of keys/);
  await assert.rejects(start({ many: { defaultSize: 9, maxSize: 5 } }), /defaultSize 9 and the maxSize 5/);
  await assert.rejects(start({ many: { maxSize: 0.5 } }), /Give whole numbers above zero/);
  await assert.rejects(start({ many: { sizeField: "author" } }), /needs "author" to be a whole number/);
  await assert.rejects(start({ via: searchComments, many: { sizeField: "pageSize" } }), /that counts for each key/);
  await assert.rejects(start({ via: findComments, match: "tags" }), /"limit" of .* may count for the whole batch/);
  await assert.rejects(start({ via: listComments, many: { maxSize: 5 } }), /is a connection/);
  const types = [graphqlType(FindCommentsRequestSchema, { rename: { topics: "first" } })];
  await assert.rejects(
    start({ via: findComments, match: "tags", many: { sizeField: "limit" } }, types),
    /its own argument/,
  );
  assert.throws(() => start({ many: { max: 5 } }), /unknown option "max"/);
});
