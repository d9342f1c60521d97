export interface Rule {
  /** The safe way. */
  readonly fix: string;
  /** Whether its harm is to the code of the release before, so that `-- tenon: breaking` accepts it. */
  readonly breaks?: true;
}

const THEN_VALIDATE = "Add it with NOT VALID, and run VALIDATE CONSTRAINT in the next migration.";
const IN_A_LATER_RELEASE = "Release code that does not use it first, and drop it in the release after.";
const BY_A_NEW_COLUMN = "Add a new column, write to both, fill it, and drop the old one in a later release.";

export const RULES = {
  "create-index": {
    fix: "Use CREATE INDEX CONCURRENTLY, in a migration of its own. In Drizzle, that is .concurrently().",
  },
  "drop-index": { fix: "Use DROP INDEX CONCURRENTLY, in a migration of its own." },
  "reindex": { fix: "Use REINDEX with CONCURRENTLY, in a migration of its own." },
  "add-check": { fix: THEN_VALIDATE },
  "add-foreign-key": { fix: THEN_VALIDATE },
  "add-unique": {
    fix: "Run CREATE UNIQUE INDEX CONCURRENTLY in a migration of its own, and then add the constraint USING INDEX.",
  },
  "add-exclusion": { fix: "It cannot be built concurrently. Add it at a quiet time, or to a new table." },
  "validate-constraint": { fix: "Move VALIDATE CONSTRAINT to the next migration, or behind a COMMIT." },
  "set-not-null": {
    fix: "Add CHECK (column IS NOT NULL) NOT VALID. In the next migration, validate that and then SET NOT NULL.",
  },
  "volatile-default": {
    fix: "Add the column without a default, then SET DEFAULT, and fill the old rows in batches in the next migration.",
  },
  "generated-column": {
    fix: "Add a plain column, give it a default or a trigger, and fill the old rows in batches in the next migration.",
  },
  "change-type": { fix: BY_A_NEW_COLUMN },
  "backfill": { fix: "Move it to the next migration, or behind a COMMIT. Change a large table in batches." },
  "lock-table": { fix: "Leave it out, or lock only the rows that you need, with SELECT ... FOR UPDATE." },
  "truncate": { fix: "DELETE the rows in batches." },
  "rewrite-table": { fix: "Do it at a quiet time, or copy the rows to a new table in batches." },
  "refresh-view": { fix: "Give the view a unique index, and use REFRESH MATERIALIZED VIEW CONCURRENTLY." },
  "attach-partition": { fix: "First give it a CHECK that matches its bounds, with NOT VALID, and validate that." },
  "detach-partition": { fix: "Use DETACH PARTITION with CONCURRENTLY, in a migration of its own." },
  "required-column": {
    breaks: true,
    fix: "Give it a default, or leave it nullable until every running release writes it.",
  },
  "drop-default": { breaks: true, fix: "Release code that always writes the column first, or DROP NOT NULL too." },
  "drop-column": { breaks: true, fix: IN_A_LATER_RELEASE },
  "drop-table": { breaks: true, fix: IN_A_LATER_RELEASE },
  "drop-object": { breaks: true, fix: IN_A_LATER_RELEASE },
  "drop-unique": { breaks: true, fix: "Keep it beside the new key until no running release names it in an upsert." },
  "rename-column": {
    breaks: true,
    fix: `Rename only the property in the code, and keep the column's name. Or: ${BY_A_NEW_COLUMN}`,
  },
  "rename-table": {
    breaks: true,
    fix: "Create a view with the old name in the same migration, and drop it in a later release.",
  },
  "rename-object": { breaks: true, fix: "Create the new one beside it, and drop the old one in a later release." },
  "rename-enum-value": {
    breaks: true,
    fix: "Add the new value, release code that reads both, and then update the rows.",
  },
  "shared-table": {
    breaks: true,
    fix: "Keep the column and its default, or copy the rows that all may see to a new table.",
  },
  "unreadable": { fix: "Mend it, unless your server knows syntax that PostgreSQL 18 does not." },
} as const satisfies Record<string, Rule>;

export type RuleName = keyof typeof RULES;
