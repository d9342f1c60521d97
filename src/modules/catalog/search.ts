// Under row-level security PostgreSQL uses no trigram or full-text index, but it does use a B-tree. So the catalog keeps
// its own index in two tables. That only names candidates: the product's text decides whether one matches.
import type { ReadDatabase } from "@tenon/core";
import { and, gt, type SQL, sql, type SQLWrapper } from "drizzle-orm";
import { searchWords } from "./domain.ts";
import { onSale, products, searchSuffixes, searchTerms } from "./tables.ts";

type Row = typeof products.$inferSelect;
type Range = { low: string; high: string };

/** Reading this many products costs about as much as asking the index. */
const NEARBY = 300;
/** The most terms, and the most products, that the index is asked for at once. */
const MANY = 1000;
/** The migration `search_trigger` cuts suffixes to this many characters. */
const KEY_LENGTH = 16;
const KEY = new RegExp(`.{1,${KEY_LENGTH}}`, "gsu");

/** A page of the products on sale that hold every word of `search`, in the order of their ids. */
export async function searchProducts(
  db: ReadDatabase,
  search: string,
  page: { readonly after?: { id: string }; readonly limit: number },
): Promise<Row[]> {
  const words = [...new Set(searchWords(search))];
  const holdsWords = (text: SQLWrapper): SQL | undefined =>
    and(...words.map((word) => sql`strpos(${text}, ${word}) > 0`));
  const read = (among: SQL | undefined, limit: number): Promise<Row[]> =>
    db.select().from(products).where(and(among, holdsWords(products.searchText)))
      .orderBy(products.id).limit(limit);
  let after = page.after?.id ?? "";
  if (words.length === 0) return await read(onSaleAfter(after), page.limit);

  // Common words fill the page from the next few products.
  const nearby = db.select().from(products).where(onSaleAfter(after))
    .orderBy(products.id).limit(NEARBY).as("nearby");
  const near = await db.select().from(nearby).where(holdsWords(nearby.searchText)).orderBy(nearby.id).limit(page.limit);
  if (near.length === page.limit) return near;

  // Otherwise the rarest word leads: first with a page of its products, then with more if other words ruled some out.
  const found: Row[] = [];
  const rarest = await rarestOf(db, words.flatMap(rangesOf), after);
  if (rarest) {
    for (const count of [page.limit, MANY]) {
      const ids = await productsIn(db, rarest, after, count);
      // These are on sale. Saying so would tempt the planner to read all of `products_on_sale`.
      found.push(...await read(sql`${products.id} = any(${sql.param(ids)})`, page.limit - found.length));
      if (found.length === page.limit || ids.length < count) return found;
      after = ids[count - 1];
    }
  }

  // No word is rare, so the index would be no faster than reading on.
  return [...found, ...await read(onSaleAfter(after), page.limit - found.length)];
}

function onSaleAfter(id: string): SQL | undefined {
  return and(onSale, gt(products.id, id));
}

/** A word's first 16 characters, its next 16, and so on. Each gives the range of the suffixes that start with it. */
function rangesOf(word: string): Range[] {
  return (word.match(KEY) ?? []).map((key) => ({ low: key, high: key + "\u{10FFFF}".repeat(KEY_LENGTH) }));
}

/** The range with the fewest products, or whose products reach furthest. One with very many terms is of no use. */
async function rarestOf(db: ReadDatabase, ranges: Range[], after: string): Promise<Range | undefined> {
  const [rarest] = await db.execute<Range>(sql`
    select low, high from jsonb_to_recordset(${JSON.stringify(ranges)}::text::jsonb) as range(low text, high text),
      lateral (select ${termsIn(sql`low`, sql`high`)} as terms offset 0) as known,
      lateral (
        select count(*) as products, max(product_id) as last
          from (${holdersOf(sql`terms`, after, MANY)} limit ${MANY}) as sample
      ) as held
    where cardinality(terms) < ${MANY} order by products, last desc limit 1`);
  return rarest;
}

/** The ids of the next `count` products in a range. */
async function productsIn(db: ReadDatabase, { low, high }: Range, after: string, count: number): Promise<string[]> {
  const rows = await db.execute<{ product_id: string }>(sql`
    ${holdersOf(termsIn(low, high), after, count)} group by product_id order by product_id limit ${count}`);
  return rows.map((row) => row.product_id);
}

function termsIn(low: SQL | string, high: SQL | string): SQL {
  return sql`array(select term from ${searchSuffixes} where suffix between ${low} and ${high} order by suffix ${
    stopAt(MANY)
  })`;
}

/** The next `count` products of each term. */
function holdersOf(terms: SQL, after: string, count: number): SQL {
  return sql`
    select product_id from unnest(${terms}) as wanted, lateral (
      select product_id from ${searchTerms} where term = wanted and product_id > ${after}
       order by product_id ${stopAt(count)}
    ) as holders`;
}

/** A limit that the planner cannot see. If it expected fewer rows than that, it would fetch all of them and sort. */
function stopAt(count: number): SQL {
  return sql`limit (select ${count}::int)`;
}
