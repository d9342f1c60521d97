import { type ASTNode, type DocumentNode, getOperationAST, Kind, valueFromASTUntyped, visit } from "graphql";
import { sentValue, type Variables } from "../execute/inherited-names.ts";

/** The variables that an operation uses more than once, each with the number of its further uses, and the weight of its default. */
export type Repeats = readonly (readonly [name: string, times: number, defaultWeight: number])[];

/** A long text weighs as much as a value for each so many characters. */
const CHARACTERS_PER_VALUE = 64;

/** The document must be valid. */
export function repeatsOf(document: DocumentNode, operationName: string | null | undefined): Repeats {
  const operation = getOperationAST(document, operationName);
  if (!operation?.variableDefinitions?.length) return [];
  const fragments = new Map(
    document.definitions.flatMap((node) => node.kind === Kind.FRAGMENT_DEFINITION ? [[node.name.value, node]] : []),
  );
  const known = new Map<ASTNode, Map<string, number>>();
  const usesIn = (node: ASTNode): Map<string, number> => {
    if (known.has(node)) return known.get(node)!;
    const uses = new Map<string, number>();
    const add = (times: number, name: string): void => void uses.set(name, (uses.get(name) ?? 0) + times);
    visit(node, {
      Variable: ({ name }) => add(1, name.value),
      FragmentSpread: ({ name }) => usesIn(fragments.get(name.value)!).forEach(add),
    });
    known.set(node, uses);
    return uses;
  };
  const uses = usesIn(operation.selectionSet);
  return operation.variableDefinitions.flatMap(({ variable: { name }, defaultValue }) => {
    const times = (uses.get(name.value) ?? 0) - 1;
    return times > 0 ? [[name.value, times, weightOf(defaultValue && valueFromASTUntyped(defaultValue))] as const] : [];
  });
}

/** How many values the repeats add to those that were sent. Each use is converted and validated anew. */
export function repeatedValues(repeats: Repeats, variables: Variables): number {
  let sum = 0;
  for (const [name, times, defaultWeight] of repeats) {
    const sent = sentValue(variables, name);
    sum += times * (sent === undefined ? defaultWeight : weightOf(sent));
  }
  return sum;
}

/** Roughly how many values a variable holds. */
export function weightOf(value: unknown): number {
  if (typeof value === "string") return 1 + Math.floor(value.length / CHARACTERS_PER_VALUE);
  if (typeof value !== "object" || value === null) return 1;
  return Array.isArray(value)
    ? value.reduce((sum: number, inner) => sum + weightOf(inner), 1)
    : Object.entries(value).reduce((sum, [key, inner]) => sum + weightOf(key) - 1 + weightOf(inner), 1);
}
