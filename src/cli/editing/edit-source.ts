import { parse } from "@babel/parser";
import { CliError } from "../cli-error.ts";

/** The little of a syntax tree that these edits read. */
export interface Node {
  readonly type: string;
  readonly start: number;
  readonly end: number;
  readonly name?: string;
  readonly value?: unknown;
  readonly callee?: Node;
  readonly key?: Node;
  readonly source?: Node;
  readonly local?: Node;
  readonly imported?: Node;
  readonly object?: Node;
  readonly property?: Node;
  readonly id?: Node;
  readonly init?: Node;
  readonly declaration?: Node;
  readonly declarations?: readonly Node[];
  readonly specifiers?: readonly Node[];
  readonly arguments?: readonly Node[];
  readonly properties?: readonly Node[];
  readonly elements?: readonly Node[];
}

export function* nodesOf(source: string): Iterable<Node> {
  const pending: unknown[] = [parse(source, { sourceType: "module", plugins: ["typescript"] }).program];
  for (const value of pending) {
    if (typeof value !== "object" || value === null) continue;
    if ("type" in value) yield value as Node;
    pending.push(...Object.values(value));
  }
}

export function insert(source: string, at: number, text: string): string {
  return source.slice(0, at) + text + source.slice(at);
}

/** Adds an import among the relative ones, in the order of their paths. */
export function addImport(source: string, name: string, from: string): string {
  const imports = [...nodesOf(source)].filter(({ type }) => type === "ImportDeclaration");
  const line = `import { ${name} } from ${JSON.stringify(from)};`;
  const pathOf = (node: Node): string => String(node.source!.value);
  const same = imports.find((node) => pathOf(node) === from && source.startsWith("import {", node.start));
  if (same) return insert(source, same.start + "import {".length, ` ${name},`);
  const next = imports.find((node) => pathOf(node).startsWith(".") && pathOf(node) > from);
  return next ? insert(source, next.start, `${line}\n`) : insert(source, imports.at(-1)?.end ?? 0, `\n${line}`);
}

/** Whether a file already uses an identifier, so that an import of that name would collide. */
export function usesName(source: string, name: string): boolean {
  const nodes = [...nodesOf(source)];
  const keys = new Set(nodes.map(({ key }) => key));
  return nodes.some((node) => node.type === "Identifier" && node.name === name && !keys.has(node));
}

export function isIdentifier(name: string): boolean {
  try {
    return parse(`const ${name} = 0;`, { sourceType: "module" }).program.body.length === 1;
  } catch {
    return false;
  }
}

export type Definer = "defineModule" | "defineApp";

function definitionIn(source: string, definer: Definer, path: string): Node {
  const call = [...nodesOf(source)].find(({ type, callee }) => type === "CallExpression" && callee?.name === definer);
  if (call?.arguments?.[0]?.type === "ObjectExpression") return call.arguments[0];
  throw new CliError(`${path} has no ${definer}({ ... }) to add to. Nothing was changed.`);
}

/** Gives the object in `defineModule({ ... })` or `defineApp({ ... })` a property, unless it has it. */
export function addProperty(
  source: string,
  where: { path: string; definer: Definer; property: string },
  value: string,
): string {
  const { properties = [], start } = definitionIn(source, where.definer, where.path);
  if (properties.some(({ key }) => key?.name === where.property)) return source;
  const last = properties.at(-1);
  return last
    ? insert(source, last.end, `,\n  ${where.property}: ${value}`)
    : insert(source, start + 1, `${where.property}: ${value}`);
}

/** Adds an element to a list in that object. */
export function addToList(
  source: string,
  where: { path: string; definer: Definer; property: string },
  element: string,
): string {
  const complete = addProperty(source, where, "[]");
  const list = definitionIn(complete, where.definer, where.path).properties!.find(({ key }) =>
    key?.name === where.property
  )!.value as Node;
  if (list.type !== "ArrayExpression") {
    throw new CliError(
      `${where.property} in ${where.path} is not written as a list, so it cannot be added to. Nothing was changed.`,
    );
  }
  const last = list.elements!.at(-1);
  return last ? insert(complete, last.end, `, ${element}`) : insert(complete, list.start + 1, element);
}
