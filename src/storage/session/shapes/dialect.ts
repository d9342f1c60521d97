import { isSQLWrapper, Param, type QueryWithTypings, SQL, type UpdateSet } from "drizzle-orm";
import type { PgDeleteConfig, PgInsertConfig, PgSelectConfig, PgTable, PgUpdateConfig } from "drizzle-orm/pg-core";
import { encodeParam, ExactDialect } from "../values/dialect.ts";
import { walkDelete, walkInsert, walkSelect, walkUpdate } from "./clauses.ts";
import { assignments, withDefaults } from "./defaults.ts";
import { Template } from "./template.ts";
import { Trie } from "./trie.ts";
import { Walk } from "./walk.ts";

const MAX_BYTES = 8 * 2 ** 20;

/**
 * Has Drizzle write each shape of statement once. A builder's clauses lead to flat SQL, made of known text and the
 * call's values, and any SQL leads to its final text. Drizzle does either step for what is not understood.
 */
export class CachingDialect extends ExactDialect {
  /** `null` marks a shape that is left to Drizzle. */
  readonly shapes: Trie<Template | null>;

  constructor(maxBytes: number = MAX_BYTES) {
    super();
    this.shapes = new Trie(maxBytes);
  }

  override buildSelectQuery(config: PgSelectConfig): SQL {
    const walk = new Walk(this.shapes, "select");
    walkSelect(walk, config);
    return recall(walk) ?? learn(walk, super.buildSelectQuery(config));
  }

  override buildInsertQuery(given: PgInsertConfig): SQL {
    const rows = given.values as Record<string, unknown>[];
    const config = given.select
      ? given
      : { ...given, values: rows.map((row) => withDefaults(given.table, row)) } as PgInsertConfig;
    const walk = new Walk(this.shapes, "insert");
    walkInsert(walk, config);
    return recall(walk) ?? learn(walk, super.buildInsertQuery(config));
  }

  override buildUpdateQuery(given: PgUpdateConfig): SQL {
    // Drizzle only hands `set` on to `buildUpdateSet`.
    const config = { ...given, set: assignments(given.table, given.set) as unknown as UpdateSet };
    const walk = new Walk(this.shapes, "update");
    walkUpdate(walk, config);
    return recall(walk) ?? learn(walk, super.buildUpdateQuery(config));
  }

  override buildUpdateSet(table: PgTable, set: UpdateSet): SQL {
    return set instanceof SQL ? set : assignments(table, set);
  }

  override buildDeleteQuery(config: PgDeleteConfig): SQL {
    const walk = new Walk(this.shapes, "delete");
    walkDelete(walk, config);
    return recall(walk) ?? learn(walk, super.buildDeleteQuery(config));
  }

  override sqlToQuery(statement: SQL, source?: "indexes"): QueryWithTypings {
    const walk = new Walk(this.shapes, "text");
    if (source) walk.refuse();
    walk.chunk(statement);
    const template = templateOf(walk, statement);
    if (!template) return super.sqlToQuery(statement, source);

    const { values } = walk;
    const params: unknown[] = [];
    let plain = true;
    for (const value of values) {
      const param = !(value instanceof Param) || isSQLWrapper(value.value) ? value : encodeParam(value);
      if (typeof param === "object" && isSQLWrapper(param)) plain = false;
      params.push(param);
    }
    if (plain) return { sql: template.text, params };
    // A placeholder has no value yet, and a custom type may encode its value as SQL.
    return super.sqlToQuery(template.fill(params.map((param, at) => param === values[at] ? param : new Param(param))));
  }
}

function recall(walk: Walk): SQL | undefined {
  return walk.understood ? walk.node.value?.fill(walk.values) : undefined;
}

function learn(walk: Walk, built: SQL): SQL {
  return templateOf(walk, built)?.fill(walk.values) ?? built;
}

function templateOf({ understood, trie, node, values }: Walk, statement: SQL): Template | null {
  if (!understood) return null;
  if (node.value !== undefined) return node.value;
  const template = Template.of(statement, values);
  trie.store(node, template, template?.bytes ?? 0);
  return template;
}
