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

  /** Adds an entry, unless one has its method and its shape already. It then gives that one. */
  add(entry: E): E | undefined {
    const { segments, verb } = entry.template;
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
    for (const [{ entries }, sent] of this.#matches(path)) {
      const implied = method === "HEAD" && entries.get("GET")?.safe ? entries.get("GET") : undefined;
      const entry = entries.get(method) ?? implied ?? entries.get("*");
      if (entry) return { entry, parameters: () => parametersOf(entry.template, sent) };
    }
    return undefined;
  }

  /** The methods that a path has. */
  allowed(path: string): string[] {
    const entries = this.#matches(path).flatMap(([{ entries }]) => entries.values());
    return [...new Set(entries.flatMap(({ method, safe }) => method === "GET" && safe ? [method, "HEAD"] : [method]))]
      .sort();
  }

  /** The nodes that a path reaches, best first, each with the path's segments. A colon that starts no verb is text. */
  *#matches(path: string): Generator<[Node<E>, readonly string[]], undefined> {
    const colon = path.lastIndexOf(":");
    const readings: [string | undefined, string][] = [[undefined, path]];
    if (colon > path.lastIndexOf("/")) readings.unshift([decoded(path.slice(colon + 1)), path.slice(0, colon)]);
    for (const [verb, rest] of readings) {
      const sent = rest === "/" ? [] : rest.slice(1).split("/");
      for (const node of reach(this.#roots.get(verb), sent, 0)) yield [node, sent];
    }
  }
}

function* reach<E>(node: Node<E> | undefined, sent: readonly string[], index: number): Iterable<Node<E>> {
  if (!node) return;
  if (index === sent.length) yield node;
  else {
    yield* reach(node.literals.get(decoded(sent[index])), sent, index + 1);
    if (sent[index] !== "") yield* reach(node.wildcards["*"], sent, index + 1);
  }
  if (node.wildcards["**"]) yield node.wildcards["**"];
}

function childOf<Key, E>(children: Map<Key, Node<E>>, key: Key): Node<E> {
  if (!children.has(key)) children.set(key, new Node());
  return children.get(key)!;
}
