// Under row-level security PostgreSQL uses no trigram or full-text index, but it does use a B-tree. So the catalog keeps
// its own index in two tables. That only names candidates: the product's text decides whether one matches.
import { keyset, type Page, type ReadDatabase } from "@tenon/core";
import { and, type Column, type SQL, sql, type SQLWrapper } from "drizzle-orm";
import { searchWords } from "./domain.ts";
import { onSale, products, searchSuffixes, searchTerms } from "./tables.ts";

type Row = typeof products.$inferSelect;
type Range = { low: string; high: string };
/** The part of the list that is still to be read, and from which end. */
type Span = Omit<Page<{ id: string }>, "limit">;

/** Reading this many products costs about as much as asking the index. */
const NEARBY = 300;
/** The most terms, and the most products, that the index is asked for at once. */
const MANY = 1000;
/** The migration `search_trigger` cuts suffixes to this many characters. */
const KEY_LENGTH = 16;
const KEY = new RegExp(`.{1,${KEY_LENGTH}}`, "gsu");

/** A page of the products on sale that hold every word of `search`, in the order of their ids. */
export async function searchProducts(db: ReadDatabase, search: string, page: Page<{ id: string }>): Promise<Row[]> {
  const words = [...new Set(searchWords(search))];
  const { where, orderBy } = byId(page, products.id);
  const read = (among: SQL | undefined, limit: number): Promise<Row[]> =>
    db.select().from(products).where(and(among, holds(products.searchText, words))).orderBy(...orderBy).limit(limit);
  if (words.length === 0) return await read(and(onSale, where), page.limit);

  // Common words fill the page from the next few products.
  const nearby = db.select().from(products).where(and(onSale, where)).orderBy(...orderBy).limit(NEARBY).as("nearby");
  const near = await db.select().from(nearby).where(holds(nearby.searchText, words))
    .orderBy(...byId(page, nearby.id).orderBy).limit(page.limit);
  if (near.length === page.limit) return near;

  // Otherwise the rarest word leads: first with a page of its products, then with more if other words ruled some out.
  const found: Row[] = [];
  let rest: Span = page;
  const rarest = await rarestOf(db, words.flatMap(rangesOf), rest);
  if (rarest) {
    for (const count of [page.limit, MANY]) {
      const ids = await productsIn(db, rarest, rest, count);
      found.push(...await read(oneOf(ids), page.limit - found.length));
      if (found.length === page.limit || ids.length < count) return found;
      rest = { ...rest, [page.backward ? "before" : "after"]: { id: ids[count - 1] } };
    }
  }

  // No word is rare, so the index would be no faster than reading on.
  return [...found, ...await read(and(onSale, byId(rest, products.id).where), page.limit - found.length)];
}

/** How many products on sale hold every word of `search`. Unless a word is rare, this reads them all. */
export async function countProducts(db: ReadDatabase, search: string): Promise<number> {
  const words = [...new Set(searchWords(search))];
  const all: Span = { after: undefined, before: undefined, backward: false };
  const rarest = words.length > 0 && await rarestOf(db, words.flatMap(rangesOf), all);
  const ids = rarest && await productsIn(db, rarest, all, MANY);
  const among = ids && ids.length < MANY ? oneOf(ids) : onSale;
  return await db.$count(products, and(among, holds(products.searchText, words)));
}

function byId(span: Span, id: Column): ReturnType<typeof keyset> {
  return keyset(span, { id }, { id: "asc" });
}

function holds(text: SQLWrapper, words: string[]): SQL | undefined {
  return and(...words.map((word) => sql`strpos(${text}, ${word}) > 0`));
}

/** Products from the index are on sale. Saying so would tempt the planner to read all of `products_on_sale`. */
function oneOf(ids: string[]): SQL {
  return sql`${products.id} = any(${sql.param(ids)})`;
}

/** A word's first 16 characters, its next 16, and so on. Each gives the range of the suffixes that start with it. */
function rangesOf(word: string): Range[] {
  return (word.match(KEY) ?? []).map((key) => ({ low: key, high: key + "\u{10FFFF}".repeat(KEY_LENGTH) }));
}

/** The range with the fewest products, or whose products reach furthest. One with very many terms is of no use. */
async function rarestOf(db: ReadDatabase, ranges: Range[], span: Span): Promise<Range | undefined> {
  const furthest = span.backward ? sql`lowest` : sql`highest desc`;
  const [rarest] = await db.execute<Range>(sql`
    select low, high from jsonb_to_recordset(${JSON.stringify(ranges)}::text::jsonb) as range(low text, high text),
      lateral (select ${termsIn(sql`low`, sql`high`)} as terms offset 0) as known,
      lateral (
        select count(*) as products, min(product_id) as lowest, max(product_id) as highest
          from (${holdersOf(sql`terms`, span, MANY)} limit ${MANY}) as sample
      ) as held
    where cardinality(terms) < ${MANY} order by products, ${furthest} limit 1`);
  return rarest;
}

/** The ids of the next `count` products in a range. */
async function productsIn(db: ReadDatabase, { low, high }: Range, span: Span, count: number): Promise<string[]> {
  const order = span.backward ? sql`product_id desc` : sql`product_id`;
  const rows = await db.execute<{ product_id: string }>(sql`
    ${holdersOf(termsIn(low, high), span, count)} group by product_id order by ${order} limit ${count}`);
  return rows.map((row) => row.product_id);
}

function termsIn(low: SQL | string, high: SQL | string): SQL {
  return sql`array(select term from ${searchSuffixes} where suffix between ${low} and ${high} order by suffix ${
    stopAt(MANY)
  })`;
}

/** The next `count` products of each term. */
function holdersOf(terms: SQL, span: Span, count: number): SQL {
  const { where, orderBy: [order] } = byId(span, searchTerms.productId);
  return sql`
    select product_id from unnest(${terms}) as wanted, lateral (
      select product_id from ${searchTerms} where ${and(sql`term = wanted`, where)}
       order by ${order} ${stopAt(count)}
    ) as holders`;
}

/** A limit that the planner cannot see. If it expected fewer rows than that, it would fetch all of them and sort. */
function stopAt(count: number): SQL {
  return sql`limit (select ${count}::int)`;
}
