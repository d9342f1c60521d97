import type { ColumnType } from "./column-types.ts";
import type { Name } from "./nodes.ts";

export interface Column {
  name: string;
  /** Whether the running release may know it. */
  readonly released: boolean;
  /** Missing where no migration tells it. */
  type?: ColumnType;
  notNull: boolean;
  /** What gives it a value when an insert does not. `"tenant"` is the default that makes a table tenant-scoped. */
  filledBy?: "default" | "tenant" | "expression";
}

/** A constraint or an index. */
export interface TablePart {
  name: string;
  readonly kind: "check" | "foreign key" | "key" | "index";
  readonly released: boolean;
  readonly columns: readonly Column[];
  readonly unique?: boolean;
  /** Whether it holds an expression, which PostgreSQL works out again when one of the columns changes its type. */
  readonly computed?: boolean;
  /** The columns that a check keeps from being null. */
  readonly notNull?: readonly Column[];
  valid: boolean;
}

/** Names are unique within each of these. */
export type Space = "relation" | "type" | "function";

/** A table, or anything else that a schema holds. */
export interface SchemaObject {
  readonly space: Space;
  schema: string;
  name: string;
  /** Whether the running release may use it. If not, nothing waits for its locks. */
  readonly released: boolean;
  columns: Column[];
  parts: TablePart[];
  readonly traits: Set<"view" | "reads tenants" | "partitioned" | "constrained" | "volatile" | "trigger">;
}

export function label({ schema, name }: Name): string {
  return schema === undefined ? name : `${schema}.${name}`;
}

export function isTenantScoped({ columns, traits }: SchemaObject): boolean {
  return traits.has("reads tenants") || columns.some(({ filledBy }) => filledBy === "tenant");
}

/** A column that no migration tells of is as old as its table. */
export function columnOf(table: SchemaObject, name = ""): Column {
  const known = table.columns.find((column) => column.name === name);
  if (known) return known;
  const column: Column = { name, released: table.released, notNull: false };
  table.columns.push(column);
  return column;
}

/** What the migrations that have been read so far have made. */
export class Catalog {
  readonly objects = new Set<SchemaObject>();
  /** The schemas that new migrations have made. */
  readonly newSchemas = new Set<string>();
  /** Whether the migration that is being read is in the running release. */
  released = true;
  /** What it has set `search_path` to. */
  searchPath: readonly string[] | undefined;
  /** The names that tenant-scoped tables have had at the start of a transaction. */
  readonly scopedNames = new Set<string>();
  #own = "public";

  /** Each migration runs on a connection of its own. */
  open(schema: string, released: boolean): void {
    [this.#own, this.released, this.searchPath] = [schema, released, undefined];
    for (const object of this.objects) if (object.schema === "pg_temp") this.objects.delete(object);
  }

  /** Only in the schema that `create` would choose. */
  findExactly(space: Space, { schema = this.searchPath?.[0] ?? "public", name }: Name): SchemaObject | undefined {
    return this.objects.values().find((each) => each.name === name && each.space === space && each.schema === schema);
  }

  find(space: Space, { schema, name }: Name): SchemaObject | undefined {
    return this.#candidates(schema).values().map((schema) => this.findExactly(space, { schema, name })).find(Boolean);
  }

  /** What no migration has made was there before them. */
  get(space: Space, name: Name): SchemaObject {
    return this.find(space, name) ?? this.create(space, name, true);
  }

  create(space: Space, { schema, name }: Name, released = this.released): SchemaObject {
    schema ??= this.searchPath?.[0] ?? "public";
    const object: SchemaObject = { space, schema, name, released, columns: [], parts: [], traits: new Set() };
    this.objects.add(object);
    return object;
  }

  findIndex({ schema, name }: Name): { table: SchemaObject; index: TablePart } | undefined {
    for (const candidate of this.#candidates(schema)) {
      for (const table of this.objects) {
        const index = table.parts.find((part) => part.name === name && (part.kind === "index" || part.kind === "key"));
        if (index && table.schema === candidate) return { table, index };
      }
    }
  }

  /** The user's own search path is not known here, and may lead to the module's schema. */
  #candidates(schema: string | undefined): readonly string[] {
    if (schema === undefined) return ["pg_temp", ...this.searchPath ?? ["public", this.#own]];
    return schema === this.#own ? [schema, "public"] : [schema];
  }
}
