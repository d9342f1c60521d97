// The path templates of google/api/http.proto.

/** A literal's text without percent-encoding, or a wildcard for one segment or for all that are left. */
export type Segment = { readonly literal: string } | "*" | "**";

export interface Variable {
  /** Such as `id` or `book.name`. */
  readonly name: string;
  /** The segments that it spans, as for `slice`. */
  readonly start: number;
  readonly end: number;
}

export interface Template {
  readonly segments: readonly Segment[];
  readonly variables: readonly Variable[];
  readonly verb: string | undefined;
}

const NAME = /^[a-z_]\w*(\.[a-z_]\w*)*$/i;
/** A slash outside braces. */
const SEPARATOR = /\/(?![^{]*\})/;
const VERB = /(?<=[^/]):([^/{}*]+)$/;

/**
 * A template, or what is wrong with it, as words that follow its name and give the fix. The standard
 * has `**` only at the end, but real contracts have it elsewhere too, which `restAnywhere` allows.
 */
export function parseTemplate(text: string, { restAnywhere = false } = {}): Template | string {
  if (typeof text !== "string") return 'has no path. Give one, such as "/products/{id}".';
  if (!text.startsWith("/")) return `has a path that does not start with a slash. Write "/${text}".`;
  if (/\/:\w/.test(text)) {
    return `names a parameter with a colon. Write "${text.replace(/\/:(\w+)\??/g, "/{$1}")}".`;
  }
  if (/[?#]/.test(text)) return 'has "?" or "#" in its path. Leave the query out: its parameters need no declaring.';
  const [suffix = "", verb] = VERB.exec(text) ?? [];
  const path = text.slice(1, text.length - suffix.length).replace(/(?<=.)\/$/, "");
  const segments: Segment[] = [];
  const variables: Variable[] = [];
  for (const part of path === "" ? [] : path.split(SEPARATOR)) {
    const [, name, pattern = "*"] = /^\{([^{}=]*)(?:=([^{}]*))?\}$/.exec(part) ?? [];
    const start = segments.length;
    for (const piece of name === undefined ? [part] : pattern.split("/")) {
      const misplaced = segments.includes("**") && (!restAnywhere || piece === "**");
      const problem = misplaced ? 'has "**" before the end of its path. Put it last.' : problemOf(piece);
      if (problem) return problem;
      segments.push(piece === "*" || piece === "**" ? piece : { literal: decoded(piece) });
    }
    if (name === undefined) continue;
    if (!NAME.test(name)) {
      return `has the parameter "${part}". Write {name} for one segment, or {name=**} for all that are left.`;
    }
    if (variables.some((other) => other.name === name)) return `has two parameters named "${name}". Rename one.`;
    variables.push({ name, start, end: segments.length });
  }
  return { segments, variables, verb: verb && decoded(verb) };
}

function problemOf(piece: string): string | undefined {
  if (piece === "*" || piece === "**") return undefined;
  if (/^\.{0,2}$/.test(piece)) return `has the segment "${piece}", which no request can name. Remove it.`;
  if (!/[{}*]/.test(piece)) return undefined;
  return `has the segment "${piece}". A parameter is a whole segment, such as {name} or {name=**}.`;
}

/** Text that is not rightly encoded stands for itself. */
export function decoded(text: string): string {
  try {
    return text.includes("%") ? decodeURIComponent(text) : text;
  } catch {
    return text;
  }
}

/** The one path that a template matches, if it has no wildcard. */
export function literalPath({ segments, verb }: Template): string | undefined {
  const literals = segments.map((segment) => typeof segment === "string" ? undefined : segment.literal);
  return literals.includes(undefined) ? undefined : `/${literals.join("/")}${verb === undefined ? "" : `:${verb}`}`;
}

/** A path that a template matches, as it is sent. `textFor` fills each wildcard, and gets its parameter's name or "". */
export function pathFor({ segments, variables, verb }: Template, textFor: (name: string) => string): string {
  const texts = segments.map((segment, index) =>
    typeof segment === "string"
      ? textFor(variables.find(({ start, end }) => start <= index && index < end)?.name ?? "")
      : segment.literal
  );
  return `/${texts.map(encodeURIComponent).join("/")}${verb === undefined ? "" : `:${encodeURIComponent(verb)}`}`;
}
