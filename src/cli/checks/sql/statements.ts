import { type Node, parsePlPgSQL, type RangeVar } from "libpg-query";
import { statementsOf } from "../../../storage/migrations/statements.ts";
import { isTenantScoped, label, type SchemaObject } from "./catalog.ts";
import { createIndex } from "./constraints.ts";
import { dottedName, hasOption, ofKind, relationName, walk, within, words } from "./nodes.ts";
import { drop, move, rename } from "./removals.ts";
import { alterTable, createRelation, createTable, nameColumns } from "./tables.ts";
import type { Transaction } from "./transaction.ts";

/** The weakest lock that blocks writes, as PostgreSQL numbers them. */
const SHARE_LOCK = 5;

/** Enters what a statement makes in the catalog, and notes its risks. */
export async function readStatement(tx: Transaction, node: Node, text: string): Promise<void> {
  if ("DoStmt" in node) return await readBlock(tx, text);
  readBackfill(tx, node);
  readDefinition(tx, node);
  readChange(tx, node);
  readMaintenance(tx, node);
}

/** The parts of PL/pgSQL's tree that matter here. */
interface BlockNode {
  readonly PLpgSQL_stmt_execsql?: { readonly sqlstmt: { readonly PLpgSQL_expr: { readonly query: string } } };
  readonly PLpgSQL_stmt_dynexecute?: { readonly query: { readonly PLpgSQL_expr: { readonly query: string } } };
  readonly PLpgSQL_stmt_commit?: object;
}

/** Takes every branch of a `DO` block as run. SQL that it puts together as it runs is not seen. */
async function readBlock(tx: Transaction, text: string): Promise<void> {
  for (const part of walk(await parsePlPgSQL(text).catch(() => undefined)) as Iterable<BlockNode>) {
    if (part.PLpgSQL_stmt_commit) tx.locked.clear();
    const executed = part.PLpgSQL_stmt_dynexecute?.query.PLpgSQL_expr.query;
    const sql = executed ? await constantText(executed) : part.PLpgSQL_stmt_execsql?.sqlstmt.PLpgSQL_expr.query;
    for (const { node, text } of await statementsOf(sql ?? "")) if (node) await readStatement(tx, node, text);
  }
}

async function constantText(expression: string): Promise<string | undefined> {
  const [{ node }] = await statementsOf(`select ${expression}`);
  return ofKind("A_Const", [within("ResTarget", node)[0]?.val])[0]?.sval?.sval;
}

/** Work that grows with a table in use, while the transaction holds a lock. */
function readBackfill(tx: Transaction, node: Node): void {
  const isQuery = /^(Insert|Update|Delete|Merge|Select|CreateTableAs)Stmt$/.test(Object.keys(node)[0]);
  if (tx.locked.size === 0 || !isQuery) return;
  const changed = [...within("UpdateStmt", node), ...within("DeleteStmt", node), ...within("MergeStmt", node)];
  const copies = within("InsertStmt", node).length > 0 ||
    ofKind("CreateTableAsStmt", [node]).some(({ into }) => !into?.skipData);
  const tables = [
    ...changed.map(({ relation }) => tx.catalog.get("relation", relationName(relation))),
    // A name that is not known may be that of a WITH query.
    ...(copies || changed.length > 0 ? within("RangeVar", node) : [])
      .map((relation) => tx.catalog.find("relation", relationName(relation))),
  ];
  const large = tables.find((table) => table?.released);
  if (!large) return;
  const locked = [...tx.locked].map(label).join(" and ");
  tx.warn(
    large,
    "backfill",
    `This transaction has locked ${locked}, so writes wait while this goes through ${label(large)}.`,
  );
}

function readDefinition(tx: Transaction, node: Node): void {
  const { catalog } = tx;
  if ("CreateStmt" in node) createTable(tx, node.CreateStmt);
  else if ("IndexStmt" in node) createIndex(tx, node.IndexStmt);
  else if ("CreateTableAsStmt" in node) {
    const { into, query, objtype, if_not_exists } = node.CreateTableAsStmt;
    const table = createRelation(tx, into?.rel, if_not_exists);
    if (table) nameColumns(table, query, into?.colNames);
    if (table && objtype === "OBJECT_TABLE") tx.warnIfShared(table);
  } else if ("SelectStmt" in node && node.SelectStmt.intoClause) createRelation(tx, node.SelectStmt.intoClause.rel);
  else if ("ViewStmt" in node) {
    const view = createRelation(tx, node.ViewStmt.view, node.ViewStmt.replace);
    view?.traits.add("view");
    if (view) nameColumns(view, node.ViewStmt.query, node.ViewStmt.aliases);
    if (view) followSources(tx, view, node.ViewStmt.query);
  } else if ("CreateSeqStmt" in node) createRelation(tx, node.CreateSeqStmt.sequence, node.CreateSeqStmt.if_not_exists);
  else if ("CreateEnumStmt" in node) catalog.create("type", dottedName(node.CreateEnumStmt.typeName));
  else if ("CompositeTypeStmt" in node) catalog.create("type", relationName(node.CompositeTypeStmt.typevar));
  else if ("CreateDomainStmt" in node) {
    const { domainname, constraints } = node.CreateDomainStmt;
    const { traits } = catalog.create("type", dottedName(domainname));
    if (ofKind("Constraint", constraints).some(({ contype = "" }) => /_(CHECK|NOTNULL)$/.test(contype))) {
      traits.add("constrained");
    }
  } else if ("CreateFunctionStmt" in node) {
    const { funcname, options, returnType } = node.CreateFunctionStmt;
    const name = dottedName(funcname);
    const { traits } = catalog.findExactly("function", name) ?? catalog.create("function", name);
    const declared = ofKind("DefElem", options).find(({ defname }) => defname === "volatility")?.arg;
    traits.clear();
    if (!declared || words([declared])[0] === "volatile") traits.add("volatile");
    if (dottedName(returnType?.names).name === "trigger") traits.add("trigger");
  } else if ("CreateSchemaStmt" in node) {
    const { schemaname = "", if_not_exists } = node.CreateSchemaStmt;
    if (!catalog.released && !if_not_exists) catalog.newSchemas.add(schemaname);
  } else if ("VariableSetStmt" in node && node.VariableSetStmt.name === "search_path") {
    const schemas = ofKind("A_Const", node.VariableSetStmt.args).map(({ sval }) => sval?.sval ?? "");
    catalog.searchPath = schemas.length > 0 ? schemas.filter((schema) => schema !== "$user") : undefined;
  }
}

function readChange(tx: Transaction, node: Node): void {
  const { catalog } = tx;
  if ("AlterTableStmt" in node) alterTable(tx, node.AlterTableStmt);
  else if ("DropStmt" in node) drop(tx, node.DropStmt);
  else if ("RenameStmt" in node) rename(tx, node.RenameStmt);
  else if ("AlterObjectSchemaStmt" in node) {
    move(tx, node.AlterObjectSchemaStmt, { schema: node.AlterObjectSchemaStmt.newschema });
  } else if ("CreateTrigStmt" in node) tx.lock(catalog.get("relation", relationName(node.CreateTrigStmt.relation)));
  else if ("CreatePolicyStmt" in node) tx.lock(catalog.get("relation", relationName(node.CreatePolicyStmt.table)));
  else if ("AlterPolicyStmt" in node) tx.lock(catalog.get("relation", relationName(node.AlterPolicyStmt.table)));
  else if ("AlterEnumStmt" in node && node.AlterEnumStmt.oldVal !== undefined) {
    const { typeName, oldVal, newVal } = node.AlterEnumStmt;
    const type = catalog.get("type", dottedName(typeName));
    const message = `The running release cannot write '${oldVal}' to ${label(type)}, and does not know '${newVal}'.`;
    tx.warn(type, "rename-enum-value", message);
  } else if ("AlterDomainStmt" in node && /^[CO]$/.test(node.AlterDomainStmt.subtype ?? "")) {
    // Those stand for ADD CONSTRAINT and SET NOT NULL.
    const domain = catalog.get("type", dottedName(node.AlterDomainStmt.typeName));
    domain.traits.add("constrained");
    if (ofKind("Constraint", [node.AlterDomainStmt.def])[0]?.skip_validation) return;
    tx.warn(domain, "add-check", `Writes to each table that uses ${label(domain)} wait while its rows are checked.`, {
      fix: "Add a CHECK to each of those tables with NOT VALID, and validate it in the next migration.",
    });
  }
}

function readMaintenance(tx: Transaction, node: Node): void {
  const tableOf = (relation: RangeVar | undefined): SchemaObject => tx.catalog.get("relation", relationName(relation));
  const rewrite = (relations: readonly (RangeVar | undefined)[], fix?: string): void => {
    for (const table of relations.length > 0 ? relations.map(tableOf) : [undefined]) {
      const message = `Reads and writes of ${table ? label(table) : "each table"} wait while it is rewritten.`;
      tx.warn(table ?? { released: true }, "rewrite-table", message, { fix });
    }
  };
  if ("LockStmt" in node && (node.LockStmt.mode ?? 0) >= SHARE_LOCK) {
    for (const table of ofKind("RangeVar", node.LockStmt.relations).map(tableOf)) {
      tx.lock(table);
      tx.warn(table, "lock-table", `Writes to ${label(table)} wait until this transaction ends.`);
    }
  } else if ("TruncateStmt" in node) {
    const others = node.TruncateStmt.behavior === "DROP_CASCADE" ? " and of each table that refers to it" : "";
    for (const table of ofKind("RangeVar", node.TruncateStmt.relations).map(tableOf)) {
      tx.lock(table);
      tx.warn(
        table,
        "truncate",
        `This removes every tenant's rows of ${label(table)}${others}, and blocks reads and writes.`,
      );
    }
  } else if ("VacuumStmt" in node && hasOption(node.VacuumStmt.options, "full")) {
    rewrite(ofKind("VacuumRelation", node.VacuumStmt.rels).map(({ relation }) => relation), "Use VACUUM without FULL.");
  } else if ("ClusterStmt" in node) rewrite(node.ClusterStmt.relation ? [node.ClusterStmt.relation] : []);
  else if ("RefreshMatViewStmt" in node && !node.RefreshMatViewStmt.concurrent) {
    const view = tableOf(node.RefreshMatViewStmt.relation);
    tx.warn(view, "refresh-view", `Reads of ${label(view)} wait while it is filled.`);
  } else if ("ReindexStmt" in node && !hasOption(node.ReindexStmt.params, "concurrently")) {
    const { kind, relation } = node.ReindexStmt;
    const table = kind === "REINDEX_OBJECT_TABLE"
      ? tableOf(relation)
      : tx.catalog.findIndex(relationName(relation))?.table;
    if (table) tx.lock(table);
    const message = `Writes to ${
      table ? label(table) : "a table"
    }, and most reads, wait while an index of it is rebuilt.`;
    tx.warn(table ?? { released: true }, "reindex", message);
  }
}

/** A view keeps tenants apart if it reads a table that does. */
function followSources(tx: Transaction, view: SchemaObject, query: unknown): void {
  const sources = within("RangeVar", query).map((source) => tx.catalog.find("relation", relationName(source)));
  view.traits.delete("reads tenants");
  if (sources.some((source) => source && isTenantScoped(source))) view.traits.add("reads tenants");
  else if (sources.some(Boolean)) tx.warnIfShared(view);
}
