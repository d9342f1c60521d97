import { type Entry, PathTable } from "./table.ts";
import { literalPath, parseTemplate, pathFor, type Template } from "./template.ts";

export interface DeclaredPath {
  /** Such as `the route GET /a of module "b"`. */
  readonly owner: string;
  readonly method: string;
  readonly path: string;
  /** If `path` has been read already. */
  readonly template?: Template;
}

/** What is wrong with the paths of an application. `reservedFor` says what Tenon serves at a path, if anything. */
export function* checkPaths(
  declared: readonly DeclaredPath[],
  reservedFor: (path: string) => string | undefined,
): Iterable<string> {
  const table = new PathTable<Entry & DeclaredPath>();
  for (const each of declared) {
    const subject = each.owner[0].toUpperCase() + each.owner.slice(1);
    const template = each.template ?? parseTemplate(each.path);
    if (typeof template === "string") {
      yield `${subject} ${template}`;
      continue;
    }
    // Wildcards collide only where any text in their place does, as under the console's path.
    const reserved = reservedFor(literalPath(template) ?? pathFor(template, () => "{}"));
    if (reserved) yield `${subject} collides with ${reserved}. Give it another path.`;
    const other = table.add({ ...each, template, safe: false });
    if (other) yield `${subject} collides with ${other.owner}. Give one of them another method or path.`;
  }
}
