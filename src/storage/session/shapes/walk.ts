import { getTableColumns, Name, Param, Placeholder, SQL, StringChunk, Subquery } from "drizzle-orm";
import { PgColumn, PgSelectQueryBuilderBase, PgTable } from "drizzle-orm/pg-core";
import { isAlias } from "../values/chunks.ts";
import type { Template } from "./template.ts";
import type { Token, Trie, TrieNode } from "./trie.ts";

/** Tags are negative, since a table or a column is a number from zero up. A bare string is SQL text. */
const [END, GROUP, LIST, VALUE, NAME, NOTHING, SUBQUERY, SELECT, ALIASED_COLUMN, ALIASED_TABLE, ALIASED_FIELD] = Array
  .from({ length: 11 }, (_, index) => -1 - index);

/** A statement with more values is a bulk one, whose shape is unlikely to come again. */
const MAX_VALUES = 2000;

const TABLE_NAME = Symbol.for("drizzle:Name");
const ORIGINAL_NAME = Symbol.for("drizzle:OriginalName");
const SCHEMA = Symbol.for("drizzle:Schema");

/** What Drizzle keeps under a table's symbols, which its types leave out. */
type Marked = Record<symbol, Token>;

const ids = new WeakMap<object, number>();
let nextId = 0;

/**
 * Follows a statement through the trie, with a token for all that decides its text, and collects its values in the
 * order of their parameters. An alias is a new proxy on every call, so it counts by its names.
 */
export class Walk {
  node: TrieNode<Template | null>;
  /** Each is a `Param`, a `Placeholder` or a bare value. */
  readonly values: unknown[] = [];
  understood = true;
  readonly trie: Trie<Template | null>;

  constructor(trie: Trie<Template | null>, kind: string) {
    this.trie = trie;
    this.node = trie.child(trie.root, kind);
  }

  token(token: Token): void {
    if (this.understood) this.node = this.trie.child(this.node, token);
  }

  refuse(): void {
    this.understood = false;
  }

  /** Refuses settings that another release of Drizzle may have added. */
  only(keys: ReadonlySet<string>, config: object): void {
    for (const key in config) if (!keys.has(key)) this.refuse();
  }

  chunks(chunks: readonly unknown[] | undefined): void {
    if (chunks) { for (let index = 0; index < chunks.length && this.understood; index++) this.chunk(chunks[index]); }
    this.token(END);
  }

  chunk(chunk: unknown): void {
    if (typeof chunk !== "object" || chunk === null) {
      if (chunk === undefined) this.token(NOTHING);
      // An enum is a function.
      else if (typeof chunk === "function") this.refuse();
      else this.#value(chunk);
    } else if (chunk instanceof StringChunk) {
      this.token(
        chunk.value.length === 1 && typeof chunk.value[0] === "string" ? chunk.value[0] : chunk.value.join(""),
      );
    } else if (chunk instanceof Param) this.#value(chunk);
    else if (chunk instanceof SQL) {
      if ((chunk as unknown as { shouldInlineParams: boolean }).shouldInlineParams) this.refuse();
      this.token(GROUP);
      this.chunks(chunk.queryChunks);
    } else {
      const id = ids.get(chunk);
      if (id === undefined) this.#other(chunk);
      else this.token(id);
    }
  }

  /** A member of a selection, or a nested object of them. Their keys are not in the text. */
  field(field: unknown): void {
    const id = ids.get(field as object);
    if (id !== undefined) this.token(id);
    else if (field instanceof PgColumn || field instanceof SQL) this.chunk(field);
    else if (field instanceof PgTable) this.field(getTableColumns(field));
    else if (field instanceof SQL.Aliased) {
      const isReference = (field as unknown as { isSelectionField: boolean }).isSelectionField;
      this.token(ALIASED_FIELD);
      this.token(field.fieldAlias);
      this.chunk(isReference ? undefined : field.sql);
    } else if (field && Object.getPrototypeOf(field) === Object.prototype) {
      for (const key in field) this.field((field as Record<string, unknown>)[key]);
    } else this.refuse();
  }

  fields(fields: readonly { field: unknown }[] | undefined): void {
    this.token(!!fields);
    if (fields) { for (const { field } of fields) this.field(field); }
    this.token(END);
  }

  #value(value: unknown): void {
    if (this.values.push(value) > MAX_VALUES) this.refuse();
    this.token(VALUE);
  }

  #other(chunk: object): void {
    if (chunk instanceof PgColumn) {
      const { table } = chunk;
      if (!isAlias(table)) return this.#identify(chunk);
      this.token(ALIASED_COLUMN);
      this.token((table as object as Marked)[TABLE_NAME]);
      this.token(chunk.name);
    } else if (chunk instanceof PgTable) {
      if (!isAlias(chunk)) return this.#identify(chunk);
      this.token(ALIASED_TABLE);
      for (const key of [TABLE_NAME, ORIGINAL_NAME, SCHEMA]) this.token((chunk as object as Marked)[key]);
    } else if (Array.isArray(chunk)) {
      this.token(LIST);
      this.chunks(chunk);
    } else if (chunk instanceof Name || chunk instanceof SQL.Aliased) {
      const name = chunk instanceof Name ? chunk.value : chunk.fieldAlias;
      if (typeof name !== "string") this.refuse();
      this.token(NAME);
      this.token(name);
    } else if (chunk instanceof Subquery) {
      const { alias, isWith, sql } = chunk._;
      this.token(SUBQUERY);
      this.token(alias);
      this.chunk(isWith ? undefined : sql);
    } else if (chunk instanceof PgSelectQueryBuilderBase) {
      this.token(SELECT);
      this.chunk(chunk.getSQL());
    } else if (chunk instanceof Placeholder || !("getSQL" in chunk)) this.#value(chunk);
    else this.refuse();
  }

  #identify(entity: object): void {
    ids.set(entity, nextId);
    this.token(nextId++);
  }
}
