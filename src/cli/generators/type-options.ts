import { posix } from "node:path";
import type { Application } from "../../host/application.ts";
import type { Draft } from "../editing/draft.ts";
import { addImport, insert, type Node, nodesOf } from "../editing/edit-source.ts";
import { importPath } from "../files.ts";
import { sourceFiles } from "../project.ts";
import { GENERATED } from "../protos/generate.ts";

/** How a file's declarations are copied: from the types in some generated files to those in others. */
export interface Carry {
  readonly files: ReadonlyMap<string, string>;
  /** Of the copies. */
  readonly version: number;
}

/** A constant that holds a declaration, and the one that holds its copy. */
interface Twin {
  readonly file: string;
  readonly name: string;
  readonly copy: string;
}

interface Imported {
  readonly from: string;
  /** Missing for a namespace. */
  readonly name: string | undefined;
}

/**
 * Writes a copy for another version beside each `join`, `reference` and `graphqlType` of a type, so that both versions have it.
 * They may be in any module, or in the application.
 */
export async function carryTypeOptions(draft: Draft, carryOf: (file: string) => Carry): Promise<void> {
  const files = (await sourceFiles(draft.root, "src")).filter((file) => !file.startsWith(`${GENERATED}/`));
  const twins: Twin[] = [];
  for (const file of files) {
    if (!/\b(join|reference|graphqlType)\b/.test(await draft.read(file))) continue;
    await editIfChanged(draft, file, (source) => copyDeclarations(source, file, carryOf(file), twins));
  }
  if (twins.length === 0) return;
  for (const file of files) await editIfChanged(draft, file, (source) => listTwins(source, file, twins));
}

async function editIfChanged(draft: Draft, file: string, change: (source: string) => string): Promise<void> {
  const source = (await draft.read(file)).replace(/^\uFEFF/, "").replaceAll("\r\n", "\n");
  const changed = change(source);
  if (changed !== source) await draft.edit(file, () => changed);
}

/** What a file imports, by its local name. A relative path is given from the project's root. */
function importsOf(nodes: readonly Node[], file: string): Map<string | undefined, Imported> {
  return new Map(
    nodes.filter(({ type }) => type === "ImportDeclaration").flatMap(({ source, specifiers = [] }) => {
      const path = String(source!.value);
      const from = path.startsWith(".") ? posix.join(posix.dirname(file), path) : path;
      return specifiers.map(({ local, imported }) => [local!.name, { from, name: imported?.name }] as const);
    }),
  );
}

/** Where `Name` or `namespace.Name` comes from. */
function originOf(node: Node | undefined, imports: ReadonlyMap<string | undefined, Imported>): Imported | undefined {
  if (node?.type === "Identifier") return imports.get(node.name);
  const namespace = node?.type === "MemberExpression" && imports.get(node.object!.name);
  return namespace && !namespace.name ? { from: namespace.from, name: node.property!.name } : undefined;
}

function edited(source: string, insertions: [at: number, text: string][], imports: Map<string, string>): string {
  const inserted = insertions.sort(([a], [b]) => b - a).reduce((text, [at, more]) => insert(text, at, more), source);
  return [...imports].reduce((text, [name, from]) => addImport(text, name, from), inserted);
}

function copyDeclarations(source: string, file: string, { files, version }: Carry, twins: Twin[]): string {
  const nodes = [...nodesOf(source)];
  const imports = importsOf(nodes, file);
  const insertions: [number, string][] = [];
  const added = new Map<string, string>();
  for (const call of nodes.filter(({ type }) => type === "CallExpression")) {
    const [subject] = call.arguments!;
    const [callee, type] = [originOf(call.callee, imports), originOf(subject, imports)];
    const other = type && files.get(type.from);
    if (
      !other || !callee?.from.startsWith("@tenon/core") || !/^(join|reference|graphqlType)$/.test(callee.name ?? "")
    ) continue;
    const alias = `${type.name}V${version}`;
    const copy = source.slice(call.start, subject.start) + alias + source.slice(subject.end, call.end);
    const holds = ({ declarations }: Node): boolean => declarations?.length === 1 && declarations[0].init === call;
    const statement = nodes.find(holds);
    if (nodes.some(({ elements }) => elements?.includes(call))) insertions.push([call.end, `,\n${copy}`]);
    else if (statement) {
      const name = statement.declarations![0].id!.name!;
      const twin = { file, name, copy: `${name.replace(/V\d+$/, "")}V${version}` };
      const isExported = nodes.some(({ declaration }) => declaration === statement);
      insertions.push([statement.end, `\n\n${isExported ? "export " : ""}const ${twin.copy} = ${copy};`]);
      twins.push(twin);
    } else continue;
    if (!imports.has(alias)) added.set(`${type.name} as ${alias}`, importPath(file, other));
  }
  return edited(source, insertions, added);
}

function listTwins(source: string, file: string, twins: readonly Twin[]): string {
  const nodes = [...nodesOf(source)];
  const imports = importsOf(nodes, file);
  const insertions: [number, string][] = [];
  const added = new Map<string, string>();
  for (const element of nodes.flatMap(({ elements }) => elements ?? []).filter(Boolean)) {
    const { from, name } = originOf(element, imports) ?? { from: file, name: element.name };
    const twin = twins.find((twin) => twin.file === from && twin.name === name);
    if (!twin) continue;
    insertions.push([element.end, `, ${twin.copy}`]);
    if (from !== file) added.set(twin.copy, importPath(file, from));
  }
  return edited(source, insertions, added);
}

/** The joins, references and type options that a type has in one of the two packages, and lacks in the other. */
export function notCarried(
  { modules, graphql }: Application,
  packages: readonly [string, string],
  names: ReadonlySet<string>,
): string[] {
  const declared = [...modules.map((module) => module.graphql), graphql].flatMap((
    { joins = [], references = [], types = [] } = {},
  ) => [
    ...joins.map(({ on, name }) => ({ type: on.typeName, what: `the join "${name}"` })),
    ...references.map(({ on, name }) => ({ type: on.typeName, what: `the reference "${name}"` })),
    ...types.map(({ typeName }) => ({ type: typeName, what: "its graphqlType options" })),
  ]);
  return [packages, packages.toReversed()].flatMap(([one, other]) =>
    declared.flatMap(({ type, what }) => {
      const name = type.slice(one.length + 1);
      if (!type.startsWith(`${one}.`) || !names.has(name.split(".")[0])) return [];
      const has = declared.some((each) => each.type === `${other}.${name}` && each.what === what);
      return has ? [] : [`${other}.${name} lacks ${what}`];
    })
  );
}
