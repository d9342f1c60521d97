import type { Context } from "@tenon/core";
import { eq } from "drizzle-orm";
import * as tables from "./tables.ts";

export async function salesOf(db: Context["db"], id: string): Promise<[string, bigint][] | undefined> {
  const author = await db.query(tables).authors.findFirst({
    where: eq(tables.authors.id, id),
    with: { books: { orderBy: tables.books.title } },
  });
  return author?.books.map(({ title, sold }) => [title, sold]);
}

export function mistakes(db: Context["db"]): void {
  // @ts-expect-error: there is no such table.
  db.query(tables).orders;
  // @ts-expect-error: there is no such relation.
  db.query(tables).authors.findMany({ with: { prizes: true } });
}
