import type { Node, RangeVar } from "libpg-query";

type Kinds<N = Node> = N extends unknown ? keyof N : never;
type Body<K extends Kinds> = Extract<Node, Record<K, unknown>>[K];

/** A name as it is written. The parser has folded what was not quoted to lower case. */
export interface Name {
  readonly schema?: string;
  readonly name: string;
}

/** The bodies of those nodes that are of one kind. */
export function ofKind<K extends Kinds>(kind: K, nodes: readonly (Node | undefined)[] = []): Body<K>[] {
  // TypeScript does not narrow a union by a generic key.
  return nodes.flatMap((node) => node && kind in node ? [(node as unknown as Record<K, Body<K>>)[kind]] : []);
}

/** Every object in a tree, in the order of the text. */
export function* walk(tree: unknown): Iterable<object> {
  if (typeof tree !== "object" || tree === null) return;
  yield tree;
  for (const child of Object.values(tree)) yield* walk(child);
}

/** The bodies of the nodes of one kind, at any depth. */
export function within<K extends Kinds>(kind: K, tree: unknown): Body<K>[] {
  return ofKind(kind, [...walk(tree)] as Node[]);
}

export function words(nodes: readonly Node[] | undefined): string[] {
  return ofKind("String", nodes).map(({ sval = "" }) => sval);
}

export function dottedName(nodes: readonly Node[] | undefined): Name {
  const parts = words(nodes);
  return { schema: parts.at(-2), name: parts.at(-1) ?? "" };
}

export function relationName(relation: RangeVar | undefined): Name {
  return { schema: relation?.schemaname, name: relation?.relname ?? "" };
}

/** The name of what a `DROP`, a `RENAME` or a `SET SCHEMA` is about. */
export function objectName(node: Node): Name {
  if ("List" in node) return dottedName(node.List.items);
  if ("TypeName" in node) return dottedName(node.TypeName.names);
  return dottedName("ObjectWithArgs" in node ? node.ObjectWithArgs.objname : [node]);
}

export function withoutCasts(node: Node | undefined): Node | undefined {
  return node && "TypeCast" in node ? withoutCasts(node.TypeCast.arg) : node;
}

/** The names of the columns that an expression reads. */
export function columnsIn(tree: unknown): string[] {
  return within("ColumnRef", tree).map(({ fields }) => dottedName(fields).name);
}

/** Whether an option in parentheses, such as `FULL`, is given and not switched off. */
export function hasOption(options: readonly Node[] | undefined, name: string): boolean {
  return ofKind("DefElem", options).some(({ defname, arg }) =>
    defname === name && !/^(false|off)$/i.test(words(arg && [arg])[0]) &&
    !ofKind("Integer", [arg]).some(({ ival }) => !ival)
  );
}
