import { getTableColumns, type SQL } from "drizzle-orm";
import {
  type PgDialect,
  PgSelectBase,
  PgSelectBuilder,
  type PgSelectConfig,
  PgTable,
  type SelectedFields,
} from "drizzle-orm/pg-core";
import type { OperationSession } from "./operation-session.ts";
import { isAlias } from "./values/chunks.ts";
import { type RowMapper, rowMapper } from "./values/rows.ts";

/** The members of Drizzle's builders that its types hide. */
interface Inside {
  readonly session: OperationSession;
  readonly dialect: PgDialect;
  readonly fields: SelectedFields | undefined;
  readonly config: PgSelectConfig;
  getSQL(): SQL;
  _prepare(name?: string): unknown;
}

const SELECT = { type: "select" } as const;
const mappers = new WeakMap<object, RowMapper>();

/** A select of a table's whole rows. Unless it gains a join, all such selects share one mapper. */
class WholeSelect extends (PgSelectBase as unknown as new (config: object) => Inside) {
  override _prepare(name?: string): unknown {
    const { session, dialect, config: { table, joins } } = this;
    if (joins) return super._prepare(name);
    let mapper = mappers.get(table);
    if (!mapper) {
      const columns = Object.entries(getTableColumns(table as PgTable));
      mappers.set(table, mapper = rowMapper(columns.map(([key, field]) => ({ path: [key], field }))));
    }
    return session.prepareQuery(dialect.sqlToQuery(this.getSQL()), undefined, name, true, mapper, SELECT);
  }
}

/** Drizzle's builder, with a short cut for a plain table. It is for a select without `with` and `distinct`. */
export class SelectBuilder extends PgSelectBuilder<SelectedFields | undefined> {
  // The types are generic in Drizzle, and the same as the parent's.
  override from(table: unknown): never {
    const { fields, session, dialect } = this as unknown as Inside;
    if (fields || !(table instanceof PgTable) || isAlias(table)) return super.from(table as never) as never;
    const config = { table, fields: getTableColumns(table), isPartialSelect: false, session, dialect, withList: [] };
    return new WholeSelect(config) as never;
  }
}
