import { Column } from "drizzle-orm";
import type { SelectedFieldsOrdered } from "drizzle-orm/pg-core";

/**
 * Makes objects of rows where a selection is only columns at the top level. Drizzle's own mapper, which is for any
 * selection, works out again for every value what kind of field it is.
 */
export function flatRowMapper(fields: SelectedFieldsOrdered): ((rows: unknown[][]) => unknown) | undefined {
  if (!fields.every(({ path, field }) => path.length === 1 && field instanceof Column)) return undefined;
  return (rows) =>
    rows.map((row) => {
      const object: Record<string, unknown> = {};
      for (let index = 0; index < fields.length; index++) {
        const { path, field } = fields[index];
        const value = row[index];
        object[path[0]] = value === null ? null : (field as Column).mapFromDriverValue(value);
      }
      return object;
    });
}
