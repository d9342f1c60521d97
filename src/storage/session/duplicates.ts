import type { DescField, DescMessage } from "@bufbuild/protobuf";
import type { Invocation } from "../../mediator/dispatch/invocation.ts";
import { fail, FailureError, type Violation } from "../../mediator/values/result.ts";
import type { Driver } from "../drivers/driver.ts";
import { DuplicateError } from "../drivers/errors.ts";

/**
 * The columns that an index keeps unique, also inside expressions, but for the tenant's. The error's own detail is no
 * help: row-level security hides it, and it is in the server's language.
 */
const COLUMNS = `
  select a.attname::text as name
    from pg_class c
    join pg_index i on i.indexrelid = c.oid
    join pg_attribute a on a.attrelid = i.indrelid and a.attnum > 0
    left join pg_attrdef d on d.adrelid = a.attrelid and d.adnum = a.attnum
   where c.relnamespace = to_regnamespace(quote_ident($1)) and c.relname = $2
     and (a.attnum = any((i.indkey::int2[])[0:i.indnkeyatts - 1]) or i.indexprs::text ~ (':varattno ' || a.attnum || ' '))
     and coalesce(pg_get_expr(d.adbin, d.adrelid), '') !~ 'current_tenant[(]'
   order by a.attnum`;

/** Throws `error` again. A duplicate first learns which fields of the operation's request it is about. */
export async function rethrowWithFields(error: unknown, driver: Driver, invocation: Invocation): Promise<never> {
  const { operation: { method }, tenant, cancellation } = invocation;
  if (!(error instanceof DuplicateError) || !method || error.schema === "tenon") throw error;
  // As the framework, whose reads do not wait for the module's transaction, which may go on after a savepoint.
  const columns = await driver
    .read({ sql: COLUMNS, params: [error.schema, error.index] }, { module: "tenon", tenant, cancellation })
    .catch(() => []) as { name: string }[];
  const message = columns.length > 1 ? "is part of a combination that exists already" : "is already taken";
  const fields = columns.flatMap(({ name }) => violationFor(name, method.input, message) ?? []);
  if (fields.length === 0) throw error;
  const { code, reason, message: summary } = error.failed.failure;
  throw new FailureError(fail(code, reason, summary, { fields }));
}

/** A message in a request, and the fields that lead to it. */
type Place = readonly [message: DescMessage, above: readonly DescField[]];

/** Finds the field of a column's name that is nearest to the top of the request, unless two are as near. */
function violationFor(column: string, request: DescMessage, message: string): Violation | undefined {
  const seen = new Set<DescMessage>();
  for (let level: Place[] = [[request, []]]; level.length > 0;) {
    const paths = level.flatMap(([{ fields }, above]) => fields.map((field) => [...above, field]));
    const matches = paths.filter((path) => simplify(path.at(-1)!.name) === simplify(column));
    if (matches.length > 0) return matches.length === 1 ? toViolation(matches[0], message) : undefined;
    for (const [each] of level) seen.add(each);
    level = paths.flatMap((path): Place[] => {
      const inner = path.at(-1)!.message;
      return inner && !seen.has(inner) && !inner.typeName.startsWith("google.protobuf.") ? [[inner, path]] : [];
    });
  }
}

/** The database does not say which item of a list it was, so the path ends at the list. */
function toViolation(fields: readonly DescField[], message: string): Violation {
  const names = fields.map(({ localName }) => localName);
  const end = fields.findIndex(({ fieldKind }) => fieldKind !== "message") + 1 || fields.length;
  const inItem = names.slice(end).join(".");
  return {
    path: names.slice(0, end).join("."),
    code: "DUPLICATE",
    message: inItem ? `has an item whose ${inItem} ${message}` : message,
  };
}

function simplify(name: string): string {
  return name.replaceAll("_", "").toLowerCase();
}
