import {
  type Document,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseDocument,
  type Scalar,
  visit,
} from "yaml";
import { StartupError } from "../../mediator/declare/startup-error.ts";

export type Path = readonly (string | number)[];

export const NO_BREAK = "This line has a no-break space. Use a plain one.";
const QUOTE = "Put a value in quotes if it holds a colon, a brace or a #, or starts with a sign such as * or @.";
const ADVICE: Readonly<Record<string, string>> = {
  DUPLICATE_KEY: "This name is given twice. Merge the two, or remove one.",
  TAB_AS_INDENT: "This line is indented with a tab. Use spaces.",
  MULTIPLE_DOCS: 'A second document starts here. Remove the "---".',
  TAG_RESOLVE_FAILED: 'A value that starts with "!" needs quotes.',
};

/** A YAML file, with the lines of its values and the mistakes that have been found in it. */
export class Source {
  /** Nothing, if the text is not YAML. */
  readonly data: unknown;
  readonly #file: string;
  readonly #document: Document;
  readonly #lines = new LineCounter();
  readonly #mistakes: { line: number; text: string; path?: Path }[] = [];
  readonly #secrets = new Map<string, string>();

  constructor(file: string, text: string) {
    this.#file = file;
    const options = { lineCounter: this.#lines, merge: true, prettyErrors: false, logLevel: "error" } as const;
    const document = this.#document = parseDocument(text, options);
    const garbled = text.search(/[\uFFFD\0]/);
    if (garbled >= 0) {
      this.#addAt(garbled, "This is not UTF-8 text. Save the file as UTF-8.");
      return;
    }
    const errors = [...document.errors, ...document.warnings];
    const isBroken = errors.some(({ code }) => code !== "DUPLICATE_KEY");
    // The parser stumbles some lines away from these, over things that are right.
    const unseen = isBroken ? [...text.matchAll(/^ *\t(?=\s*[^\s#])|(?:^ *|[:-])\u00A0/gm)] : [];
    for (const { 0: found, index } of unseen) {
      this.#addAt(
        index,
        found.endsWith("\t") ? ADVICE.TAB_AS_INDENT : NO_BREAK,
      );
    }
    if (unseen.length > 0) return;
    for (
      const [first] of Map.groupBy(errors.toSorted((a, b) => a.pos[0] - b.pos[0]), ({ pos }) => this.#lineAt(pos[0]))
        .values()
    ) {
      // The library's message can end in the text that it stumbled over, which may be a secret.
      const said = first.message.replace(/: ".*/s, "");
      this.#addAt(first.pos[0], ADVICE[first.code] ?? `This is not YAML: ${said}. Check the indentation. ${QUOTE}`);
      // From here on, the parser is lost, and faults lines that are right.
      if (!ADVICE[first.code] && document.errors.includes(first)) break;
    }
    if (isBroken || !this.#checkAliases()) return;
    try {
      this.data = document.toJS({ maxAliasCount: 10_000 }) ?? {};
    } catch (error) {
      this.#addAt(0, `${(error as Error).message}. Use fewer aliases.`);
    }
  }

  #checkAliases(): boolean {
    const before = this.#mistakes.length;
    visit(this.#document, {
      Alias: (_key, alias, ancestors) => {
        const target = alias.resolve(this.#document);
        if (target && !ancestors.includes(target)) return;
        const text = target
          ? "This alias is inside its own anchor. Move it out."
          : "No anchor of this name comes before. Add one, or put a pattern that starts with * in quotes.";
        this.#addAt(alias.range![0], text);
      },
      Pair: (_key, { key, value }) => {
        if (!isMerge(key) || this.#merged(value).every(isMap)) return;
        this.#addAt(key.range![0], '"<<" takes a mapping, or a list of them. Give an alias of one.');
      },
    });
    return this.#mistakes.length === before;
  }

  add(path: Path, text: string): void {
    this.#mistakes.push({ line: this.lineOf(path), text, path });
  }

  /** A problem that is not the file's, such as one of a setting. */
  addUnplaced(text: string): void {
    this.#mistakes.push({ line: Infinity, text });
  }

  /** Whether there is a mistake at `path` or inside it. What only follows from one is not worth another. */
  hasMistake(path: Path = []): boolean {
    return this.#mistakes.some((mistake) => path.every((step, index) => mistake.path?.[index] === step));
  }

  /** Makes messages show `placeholder` in place of `value`. A very short value is in too many words. */
  conceal(value: string, placeholder: string): void {
    if (value.length >= 4) this.#secrets.set(value, placeholder);
  }

  toError(): StartupError {
    const values = [...this.#secrets.keys()].sort((a, b) => b.length - a.length).map(RegExp.escape);
    const secret = new RegExp(`(?<!\\w)(?:${values.join("|") || "(?!)"})(?!\\w)`, "g");
    const lines = this.#mistakes.toSorted((a, b) => a.line - b.line).map(({ line, text }) =>
      line === Infinity ? text : `${this.#file}:${line}: ${text.replace(secret, (found) => this.#secrets.get(found)!)}`
    );
    return new StartupError([...new Set(lines)]);
  }

  /** The line of a key or an item, or else of the nearest one around it. */
  lineOf(path: Path): number {
    return this.#lineAt(this.#follow(path).offset);
  }

  /** A scalar as it was written, such as `1.10` for the number 1.1. */
  textOf(path: Path): string | undefined {
    const { node } = this.#follow(path);
    return isScalar(node) ? node.source : undefined;
  }

  #follow(path: Path): { offset: number; node: unknown } {
    let node: unknown = this.#document.contents;
    let offset = 0;
    for (const step of path) {
      const child = this.#child(node, step);
      node = this.#resolved(child?.value);
      offset = (child?.key as Node | undefined)?.range?.[0] ?? offset;
    }
    return { offset, node };
  }

  #child(node: unknown, step: Path[number]): { key: unknown; value: unknown } | undefined {
    if (isSeq(node)) return { key: node.items[Number(step)], value: node.items[Number(step)] };
    if (!isMap(node)) return undefined;
    return node.items.findLast(({ key }) => String(this.#resolved(key)) === String(step)) ??
      node.items.filter(({ key }) => isMerge(key)).flatMap(({ value }) => this.#merged(value))
        .map((map) => this.#child(map, step)).find(Boolean);
  }

  #merged(value: unknown): unknown[] {
    const node = this.#resolved(value);
    // An alias that leads nowhere is a mistake of its own.
    return (isSeq(node) ? node.items.map((item) => this.#resolved(item)) : [node]).filter((each) => each !== undefined);
  }

  #resolved(node: unknown): unknown {
    return isAlias(node) ? node.resolve(this.#document) : node;
  }

  #addAt(offset: number, text: string): void {
    this.#mistakes.push({ line: this.#lineAt(offset), text });
  }

  #lineAt(offset: number): number {
    return Math.max(1, this.#lines.linePos(offset).line);
  }
}

function isMerge(key: unknown): key is Scalar {
  return isScalar(key) && key.type === "PLAIN" && key.source === "<<";
}
