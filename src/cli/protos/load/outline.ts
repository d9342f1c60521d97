// What is needed of a file before buf can compile it. buf reads no file whose imports it cannot find.

export interface Import {
  readonly name: string;
  /** Where the name starts in the text. */
  readonly index: number;
}

export interface Outline {
  readonly package: string;
  readonly imports: readonly Import[];
  /** The full names of what it declares at the top. */
  readonly symbols: readonly string[];
  readonly services: readonly string[];
}

const TOKEN = /\/\/.*|\/\*[^]*?\*\/|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|[\w.]+|[{};]/g;

export function outlineOf(text: string): Outline {
  const imports: Import[] = [];
  const declared: [kind: string, name: string][] = [];
  let depth = 0;
  let keyword: string | undefined;
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    if (token.startsWith("/")) continue;
    if (/^[{};]$/.test(token)) {
      depth += token === "{" ? 1 : token === "}" ? -1 : 0;
      keyword = undefined;
    } else if (depth > 0) continue;
    else if (keyword === undefined) keyword = /^(export|local)$/.test(token) ? undefined : token;
    else if (keyword === "import" && /^["']/.test(token)) imports.push({ name: token.slice(1, -1), index: index + 1 });
    else if (/^(package|message|enum|service)$/.test(keyword)) declared.push([keyword, token]);
  }
  const scope = declared.find(([kind]) => kind === "package")?.[1] ?? "";
  const named = (kinds: RegExp): string[] =>
    declared.filter(([kind]) => kinds.test(kind)).map(([, name]) => scope ? `${scope}.${name}` : name);
  return { package: scope, imports, symbols: named(/message|enum|service/), services: named(/service/) };
}

/** The same text, on the same lines, with other names in its imports. */
export function withImportNames(text: string, renamed: ReadonlyMap<Import, string>): string {
  return [...renamed].sort(([a], [b]) => b.index - a.index)
    .reduce((text, [{ name, index }, other]) => text.slice(0, index) + other + text.slice(index + name.length), text);
}
