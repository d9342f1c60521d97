import { type Catalog, isTenantScoped, label, type SchemaObject } from "./catalog.ts";
import type { RuleName } from "./rules.ts";

export interface Risk {
  readonly rule: RuleName;
  readonly message: string;
  /** In place of the rule's. */
  readonly fix?: string;
  /** Asked at the commit, since others do not see what a transaction takes away and puts back. */
  readonly unless?: () => boolean;
}

/** What the statements of one transaction hold and risk, while they are read. */
export class Transaction {
  readonly catalog: Catalog;
  /** The tables in use to which it blocks writes until it ends. */
  readonly locked = new Set<SchemaObject>();
  readonly #scopedAtStart: ReadonlySet<SchemaObject>;
  readonly risks: Risk[] = [];

  constructor(catalog: Catalog) {
    this.catalog = catalog;
    this.#scopedAtStart = new Set(catalog.objects.values().filter(isTenantScoped));
    for (const table of this.#scopedAtStart) catalog.scopedNames.add(label(table));
  }

  /** For a table that may have lost its tenant column, or have taken the name of a table that had one. */
  warnIfShared(table: SchemaObject): void {
    const message = `Without a tenant column that has its default, ${label(table)} is shared by all tenants. ` +
      '"tenon migrate" refuses that on an existing database, unless the migration is marked as breaking.';
    // It refuses that for a table of a new migration too.
    if (!this.#scopedAtStart.has(table) && !this.catalog.scopedNames.has(label(table))) return;
    const unless = (): boolean => isTenantScoped(table) || !this.catalog.objects.has(table);
    this.risks.push({ rule: "shared-table", message, unless });
  }

  lock(table: SchemaObject): void {
    if (table.released) this.locked.add(table);
  }

  /** Notes a risk to `subject`, if the running release may use that. */
  warn(
    subject: { readonly released: boolean },
    rule: RuleName,
    message: string,
    more: Pick<Risk, "fix" | "unless"> = {},
  ): void {
    if (subject.released) this.risks.push({ rule, message, ...more });
  }
}
