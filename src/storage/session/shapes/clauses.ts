import type { Subquery } from "drizzle-orm";
import type {
  PgDeleteConfig,
  PgInsertConfig,
  PgSelectConfig,
  PgSelectJoinConfig,
  PgUpdateConfig,
} from "drizzle-orm/pg-core";
import { isAlias } from "../values/chunks.ts";
import { insertedColumns } from "./defaults.ts";
import type { Walk } from "./walk.ts";

// Each function here visits the clauses of a statement in the order in which Drizzle writes them.

const keys = (names: string): ReadonlySet<string> => new Set(names.split(" "));
const SELECT = keys(
  "withList distinct fields fieldsFlat table joins where groupBy having orderBy limit offset lockingClause setOperators",
);
const INSERT = keys("withList table overridingSystemValue_ select values onConflict returning returningFields");
const UPDATE = keys("withList table set from joins where returning returningFields");
const DELETE = keys("withList table where returning returningFields");
const JOIN = keys("joinType lateral table alias on");
const DISTINCT = keys("on");
const LOCK = keys("strength config");
const LOCK_OPTIONS = keys("of noWait skipLocked");

export function walkSelect(walk: Walk, config: PgSelectConfig): void {
  const { distinct, limit, lockingClause } = config;
  walk.only(SELECT, config);
  if (config.setOperators.length > 0) return walk.refuse();
  walkWith(walk, config.withList);
  if (typeof distinct === "object") {
    walk.only(DISTINCT, distinct);
    walk.chunks(distinct.on);
  } else walk.token(!!distinct);
  if (config.fieldsFlat) walk.fields(config.fieldsFlat);
  else {
    walk.field(config.fields);
    walk.token(undefined);
  }
  walk.chunk(config.table);
  walkJoins(walk, config.joins);
  walk.chunk(config.where || undefined);
  walk.chunks(config.groupBy);
  walk.chunk(config.having || undefined);
  walk.chunks(config.orderBy);
  walk.chunk(typeof limit === "object" || typeof limit === "number" && limit >= 0 ? limit : undefined);
  walk.chunk(config.offset || undefined);
  if (!lockingClause) return;
  const { of, noWait, skipLocked } = lockingClause.config;
  walk.only(LOCK, lockingClause);
  walk.only(LOCK_OPTIONS, lockingClause.config);
  walk.token(lockingClause.strength);
  walk.chunk(of || undefined);
  walk.token(!!noWait);
  walk.token(!!skipLocked);
}

/** The rows must have their computed defaults already. */
export function walkInsert(walk: Walk, config: PgInsertConfig): void {
  walk.only(INSERT, config);
  // An alias is known by its names, which do not tell its columns.
  if (config.select || isAlias(config.table)) return walk.refuse();
  walkWith(walk, config.withList);
  walk.chunk(config.table);
  walk.token(config.overridingSystemValue_ === true);
  const columns = insertedColumns(config.table);
  for (const row of config.values as Record<string, unknown>[]) {
    walk.token(true);
    for (const { key } of columns) walk.chunk(row[key]);
  }
  walk.token(false);
  walk.chunk(config.onConflict || undefined);
  walk.fields(config.returning);
}

/** `set` must be SQL already. */
export function walkUpdate(walk: Walk, config: PgUpdateConfig): void {
  walk.only(UPDATE, config);
  walkWith(walk, config.withList);
  walk.chunk(config.table);
  walk.chunk(config.set);
  walk.chunk(config.from);
  walkJoins(walk, config.joins);
  walk.chunk(config.where || undefined);
  walk.fields(config.returning);
}

export function walkDelete(walk: Walk, config: PgDeleteConfig): void {
  walk.only(DELETE, config);
  walkWith(walk, config.withList);
  walk.chunk(config.table);
  walk.chunk(config.where || undefined);
  walk.fields(config.returning);
}

function walkWith(walk: Walk, queries: Subquery[] | undefined): void {
  walk.token(queries?.length ?? 0);
  if (!queries) return;
  for (const { _: { alias, sql } } of queries) {
    walk.token(alias);
    walk.chunk(sql);
  }
}

function walkJoins(walk: Walk, joins: PgSelectJoinConfig[] | undefined): void {
  walk.token(joins?.length ?? 0);
  if (!joins) return;
  for (const join of joins) {
    walk.only(JOIN, join);
    walk.token(join.joinType);
    walk.token(!!join.lateral);
    walk.token(join.alias);
    walk.chunk(join.table);
    walk.chunk(join.on || undefined);
  }
}
