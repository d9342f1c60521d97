import type { Template, Variable } from "../paths/template.ts";

/** A parameter of an OpenAPI path, which is one wildcard of a template. */
export interface Slot {
  readonly name: string;
  readonly variable: Variable | undefined;
  /** The variable's value where it has more than this parameter, such as `shelves/{shelvesId}`. */
  readonly within: string | undefined;
  /** Whether it takes any number of segments. */
  readonly isRest: boolean;
}

export interface Placed {
  readonly path: string;
  readonly slots: readonly Slot[];
}

/**
 * Gives each template its path in a document. A client encodes every slash in a parameter, so a pattern is spelt out
 * with a parameter for each wildcard. Paths of one shape must be one path, so they share the names of the first.
 */
export function placePaths<T extends { readonly method: string; readonly template: Template }>(
  entries: readonly T[],
): Map<T, Placed> {
  const namesByShape = new Map<string, string[]>();
  const taken = new Set<string>();
  const placed = new Map<T, Placed>();
  const hasRest = ({ template }: T): number => Number(template.segments.includes("**"));
  for (const entry of entries.toSorted((a, b) => hasRest(a) - hasRest(b))) {
    let { template } = entry;
    const shape = (): string => written(template, textsOf(template, []));
    // Where `*` has the path, `**` gets only the longer ones.
    while (hasRest(entry) && taken.has(`${entry.method} ${shape()}`)) template = lengthened(template);
    taken.add(`${entry.method} ${shape()}`);
    const names = namesByShape.get(shape()) ?? namesOf(template);
    namesByShape.set(shape(), names);
    const texts = textsOf(template, names);
    const slots = template.segments.flatMap((segment, index): Slot[] => {
      if (typeof segment !== "string") return [];
      const variable = variableAt(template, index);
      const spanned = variable ? texts.slice(variable.start, variable.end) : [];
      const within = spanned.length > 1 ? spanned.join("/") : undefined;
      return [{ name: names[index], variable, within, isRest: segment === "**" }];
    });
    placed.set(entry, { path: written(template, texts), slots });
  }
  return placed;
}

function variableAt({ variables }: Template, index: number): Variable | undefined {
  return variables.find(({ start, end }) => start <= index && index < end);
}

function lengthened({ segments, variables, verb }: Template): Template {
  const at = segments.indexOf("**");
  const moved = (index: number): number => index > at ? index + 1 : index;
  return {
    segments: segments.toSpliced(at, 0, "*"),
    variables: variables.map(({ name, start, end }) => ({ name, start: moved(start), end: moved(end) })),
    verb,
  };
}

/** By segment. One wildcard of a pattern is named for the literal before it, as in Google's own documents. */
function namesOf(template: Template): string[] {
  const names: string[] = [];
  for (const [index, segment] of template.segments.entries()) {
    if (typeof segment !== "string") continue;
    const variable = variableAt(template, index);
    const before = template.segments[index - 1];
    const inPattern = variable && index > variable.start;
    const collection = typeof before === "object" && inPattern ? before.literal.replace(/\W/g, "") : "";
    const base = collection ? `${collection}Id` : variable?.name ?? "segment";
    let name = base;
    for (let count = 2; names.includes(name); count++) name = base + count;
    names[index] = name;
  }
  return names;
}

function textsOf({ segments }: Template, names: readonly string[]): string[] {
  return segments.map((each, index) => typeof each === "string" ? `{${names[index] ?? ""}}` : encoded(each.literal));
}

function written({ verb }: Template, texts: readonly string[]): string {
  return `/${texts.join("/")}${verb === undefined ? "" : `:${verb.split(":").map(encoded).join(":")}`}`;
}

function encoded(literal: string): string {
  return encodeURIComponent(literal).replace(/%(24|26|2B|2C|3B|3D|40)/g, decodeURIComponent);
}
