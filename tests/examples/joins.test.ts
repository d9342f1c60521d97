import { anyone, defineModule, join, ok, query } from "@tenon/core";
import { and, eq, getTableColumns, inArray, lte, sql } from "drizzle-orm";
import { pgSchema, text } from "drizzle-orm/pg-core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { Articles, ArticleSchema, Comments } from "../gen/blog/v1/blog_pb.ts";
import { startApp } from "../support/apps.ts";
import { migrationFolder } from "../support/migration-folders.ts";

const comments = pgSchema("comments").table("comments", {
  id: text("id").primaryKey(),
  articleId: text("article_id").notNull(),
  author: text("author").notNull(),
});

const batchComments = query(Comments.method.batchComments, {
  access: anyone,
  input: v.object({
    articleIds: v.pipe(v.array(v.string()), v.maxLength(100)),
    first: v.pipe(v.number(), v.minValue(1), v.maxValue(100)),
    author: v.string(),
  }),
  async handle({ articleIds, first, author }, { db }) {
    const place = sql<number>`row_number() over (partition by ${comments.articleId} order by ${comments.id})`;
    const ranked = db.select({ ...getTableColumns(comments), place: place.as("place") }).from(comments)
      .where(and(inArray(comments.articleId, articleIds), author ? eq(comments.author, author) : undefined))
      .as("ranked");
    return ok({ comments: await db.select().from(ranked).where(lte(ranked.place, first)).orderBy(ranked.place) });
  },
});

const articles = defineModule({
  name: "articles",
  handlers: [query(Articles.method.listArticles, {
    access: anyone,
    graphql: true,
    handle: () => ok({ articles: [{ id: "a" }, { id: "b" }, { id: "c" }] }),
  })],
  graphql: {
    joins: [
      join(ArticleSchema, "comments", {
        via: Comments.method.batchComments,
        key: "id",
        match: "articleId",
        many: true,
      }),
      join(ArticleSchema, "thread", { via: Comments.method.listComments, key: "id", match: "articleId", many: true }),
    ],
  },
});

const listComments = query(Comments.method.listComments, {
  access: anyone,
  handle: ({ articleId }) => ok({ comments: [{ id: `${articleId}1` }], nextPageToken: "more" }),
});

const unused = [Comments.method.searchComments, Comments.method.scanComments, Comments.method.findComments]
  .map((method) => query(method, { access: anyone, handle: () => ok({}) }));

const TABLE = `CREATE SCHEMA comments;
--> statement-breakpoint
CREATE TABLE comments.comments AS SELECT article_id || n AS id, article_id, CASE n % 2 WHEN 1 THEN 'ann' ELSE 'bob' END
AS author FROM unnest('{a,c}'::text[]) article_id, generate_series(9, 1, -1) n;`;

Deno.test("a join's first limits each key's rows in SQL", async () => {
  await using cleanup = new AsyncDisposableStack();
  const folder = cleanup.adopt(await Deno.makeTempDir(), (path) => Deno.remove(path, { recursive: true }));
  const migrations = await migrationFolder(folder, { "0000_comments": TABLE });
  const modules = [
    articles,
    defineModule({ name: "comments", migrations, handlers: [batchComments, listComments, ...unused] }),
  ];
  await using app = await startApp({ modules }, { database: "pglite" });

  const { data } = await app.graphql(
    `{ listArticles { nodes { comments(first: 2, author: "ann") { id } thread { pageInfo { hasNextPage } } } } }`,
  );
  const { nodes } = data.listArticles;
  assert.deepEqual(nodes.map(({ comments }) => comments.map(({ id }) => id)), [["a1", "a3"], [], ["c1", "c3"]]);
  assert.equal(nodes[0].thread.pageInfo.hasNextPage, true);
  const direct = await app.call(Comments.method.batchComments, { articleIds: ["a", "c"], first: 2 });
  assert.equal(direct.value.comments.length, 4);
});
