import type { RuleProperties } from "@azure/service-bus";
import { sqlText } from "./entities.ts";

type Filter = RuleProperties["filter"];

export function takesAll(filter: Filter): boolean {
  return "sqlExpression" in filter && /^\s*1\s*=\s*1\s*$/.test(filter.sqlExpression);
}

/** Whether a rule lets a type's events in. Of an operator's SQL, it can only tell that it names the type or a pattern. */
function takes(filter: Filter, type: string): boolean {
  if ("sqlExpression" in filter) {
    const patterns = [...filter.sqlExpression.matchAll(/\blike\s+'([^'%]*)%/gi)];
    return takesAll(filter) || filter.sqlExpression.includes(sqlText(type)) ||
      patterns.some(([, start]) => type.startsWith(start));
  }
  const { subject, applicationProperties } = filter;
  return (subject ?? applicationProperties?.cloudEvents_type) === type;
}

/** The types that no rule lets in. It reads no further page of rules than it must. */
export async function typesWithoutRule(
  rules: AsyncIterable<RuleProperties | undefined>,
  types: readonly string[],
): Promise<readonly string[]> {
  let left = types;
  for await (const rule of rules) {
    // The client yields `undefined` for a subscription without rules.
    if (rule) left = left.filter((type) => !takes(rule.filter, type));
    if (left.length === 0) break;
  }
  return left;
}
