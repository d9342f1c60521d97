import type { Result } from "../../mediator/values/result.ts";
import { type Parameters, parametersOf } from "./parameters.ts";
import { decoded, type Template } from "./template.ts";

export interface Entry {
  /** In upper case. `*` is any method that has no entry of its own. */
  readonly method: string;
  readonly template: Template;
  /** Whether it only reads. A GET that does also answers HEAD. */
  readonly safe: boolean;
}

export interface Match<E extends Entry> {
  readonly entry: E;
  parameters(): Result<Parameters>;
}

/** Looks at the entries of a template that a path matches. Giving something ends the search. */
type Visitor<E, Found> = (entries: ReadonlyMap<string, E>, sent: readonly string[]) => Found | undefined;

class Node<E> {
  readonly literals = new Map<string, Node<E>>();
  readonly wildcards: { "*"?: Node<E>; "**"?: Node<E> } = {};
  /** The entries whose templates end here, by method. */
  readonly entries = new Map<string, E>();
}

/** Finds what serves a method and a path. From the left, a literal beats `*`, which beats `**`. */
export class PathTable<E extends Entry> {
  /** A tree for each verb, and one for the templates without. */
  readonly #roots = new Map<string | undefined, Node<E>>();
  /** The most colons that a verb has, with the one in front. */
  #colons = 0;

  /** Adds an entry, unless one has its method and its shape already. It then gives that one. */
  add(entry: E): E | undefined {
    const { segments, verb } = entry.template;
    this.#colons = Math.max(this.#colons, verb?.split(":").length ?? 0);
    let node = childOf(this.#roots, verb);
    for (const segment of segments) {
      node = typeof segment === "string"
        ? node.wildcards[segment] ??= new Node()
        : childOf(node.literals, segment.literal);
    }
    const taken = node.entries.get(entry.method);
    if (!taken) node.entries.set(entry.method, entry);
    return taken;
  }

  /** `path` is as it was sent, without a query or a trailing slash. */
  find(method: string, path: string): Match<E> | undefined {
    return this.#search(path, (entries, sent) => {
      const implied = method === "HEAD" && entries.get("GET")?.safe ? entries.get("GET") : undefined;
      const entry = entries.get(method) ?? implied ?? entries.get("*");
      return entry && { entry, parameters: () => parametersOf(entry.template, sent) };
    });
  }

  /** The methods that a path has. */
  allowed(path: string): string[] {
    const methods = new Set<string>();
    this.#search(path, (entries) => {
      for (const { method, safe } of entries.values()) {
        methods.add(method).add(method === "GET" && safe ? "HEAD" : method);
      }
    });
    return [...methods].sort();
  }

  /** Visits the templates that a path matches, best first. A colon that starts no verb is text. */
  #search<Found>(path: string, visit: Visitor<E, Found>): Found | undefined {
    if (this.#colons > 0 && path.includes(":")) {
      const parts = path.slice(path.lastIndexOf("/")).split(":");
      for (let count = Math.min(this.#colons, parts.length - 1); count > 0; count--) {
        const verb = parts.slice(-count).join(":");
        const found = reach(this.#roots.get(decoded(verb)), segmentsOf(path.slice(0, -verb.length - 1)), 0, visit);
        if (found) return found;
      }
    }
    return reach(this.#roots.get(undefined), segmentsOf(path), 0, visit);
  }
}

function segmentsOf(path: string): string[] {
  return path === "/" ? [] : path.slice(1).split("/");
}

function reach<E, Found>(
  node: Node<E> | undefined,
  sent: readonly string[],
  index: number,
  visit: Visitor<E, Found>,
): Found | undefined {
  if (!node) return undefined;
  const found = index === sent.length
    ? visit(node.entries, sent)
    : reach(node.literals.get(decoded(sent[index])), sent, index + 1, visit) ??
      (sent[index] === "" ? undefined : reach(node.wildcards["*"], sent, index + 1, visit));
  const rest = node.wildcards["**"];
  return found ?? (rest && reachAfterRest(rest, sent, index, visit));
}

/** After `**`, a literal beats the template's end, which beats `*`. */
function reachAfterRest<E, Found>(
  { literals, entries, wildcards }: Node<E>,
  sent: readonly string[],
  index: number,
  visit: Visitor<E, Found>,
): Found | undefined {
  let found: Found | undefined;
  for (let at = index; at < sent.length && literals.size > 0; at++) {
    found ??= reach(literals.get(decoded(sent[at])), sent, at + 1, visit);
  }
  found ??= visit(entries, sent);
  for (let at = index; at < sent.length; at++) if (sent[at]) found ??= reach(wildcards["*"], sent, at + 1, visit);
  return found;
}

function childOf<Key, E>(children: Map<Key, Node<E>>, key: Key): Node<E> {
  if (!children.has(key)) children.set(key, new Node());
  return children.get(key)!;
}
