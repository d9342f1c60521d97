import { type Catalog, isTenantScoped, type SchemaObject } from "./catalog.ts";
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
  readonly scopedAtStart: ReadonlySet<SchemaObject>;
  readonly risks: Risk[] = [];

  constructor(catalog: Catalog) {
    this.catalog = catalog;
    this.scopedAtStart = new Set(catalog.objects.values().filter(isTenantScoped));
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
