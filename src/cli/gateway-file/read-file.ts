import * as v from "valibot";
import { decodeText } from "../../host/settings/dot-env.ts";
import type { Variables } from "../../host/settings/environment.ts";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import { type FleetEntry, Format } from "./format.ts";
import { fillIn } from "./placeholders.ts";
import { NO_BREAK, type Path, Source } from "./source.ts";

type Holder = Record<Path[number], unknown>;

/** These are empty when all their lines are commented out. */
const SECTIONS =
  /^(defaults|methods|headers|forwardHeaders|returnHeaders|grants|deprecations|joins|entities|references|foreignEntities|directives|types|rename)$/;
/** Valibot passes over these keys in silence. */
const PASSED_OVER = /^(__proto__|prototype|constructor)$/;

/** What a file says, less the parts that have a mistake, so that the later checks can still see the rest. */
export async function readFile(file: string, variables: Variables): Promise<{ source: Source; fleet: FleetEntry }> {
  const bytes = await Deno.readFile(file).catch((error) => {
    const reason = error instanceof Deno.errors.NotFound ? "there is no such file" : error.message;
    throw new StartupError([`Cannot read ${file}: ${reason}. Check --config.`]);
  });
  const source = new Source(file, decodeText(bytes));
  if (source.data === undefined) throw source.toError();
  // They hold anchors.
  if (isHolder(source.data)) { for (const key in source.data) if (key.startsWith("x-")) delete source.data[key]; }
  const data = fillIn(source.data, [], { source, variables });
  tidy(data, [], source);
  const reread = new Set<string>();
  for (;;) {
    const { success, output, issues } = v.safeParse(Format, data, { abortPipeEarly: true });
    if (success) return { source, fleet: output };
    const changed = issues.filter((issue) => {
      const id = JSON.stringify(pathOf(issue));
      return issue.path?.at(-1)?.origin === "value" && !reread.has(id) && reread.add(id) &&
        readAgain(data, pathOf(issue), source);
    });
    if (changed.length > 0) continue;
    const drops: Path[] = [];
    for (const issue of issues) {
      const path = pathOf(issue);
      const isMissing = issue.path?.at(-1)?.origin === "key" && issue.expected !== "never";
      const faulty = isMissing ? path.slice(0, -1) : path;
      const isMisspelt = isMissing &&
        issues.some((other) => other.expected === "never" && other.path?.at(-1)?.input === issue.path!.at(-1)!.input);
      const said = issue.input === null ? `has no value. It ${issue.message}` : issue.message;
      if (!isMisspelt && !source.hasMistake(path)) source.add(path, `${subjectOf(path)} ${said}`);
      // An item takes its list along, since the others would move and lose their lines.
      drops.push(faulty.slice(0, faulty.findLastIndex((step) => typeof step === "string") + 1));
    }
    for (const path of drops) {
      if (path.length === 0) throw source.toError();
      delete holderOf(data, path)?.[path.at(-1)!];
    }
  }
}

function pathOf({ path }: v.BaseIssue<unknown>): Path {
  return (path ?? []).map(({ key }) => key as Path[number]);
}

/** Such as `"ttl" of "cache"`. */
function subjectOf(path: Path): string {
  const [name, parent] = path.filter((step) => typeof step === "string").reverse();
  if (name === undefined) return "The file";
  if (typeof path.at(-1) === "number") return `An item of "${name}"`;
  return parent === undefined ? `"${name}"` : `"${name}" of "${parent}"`;
}

function tidy(value: unknown, path: Path, source: Source): void {
  if (!isHolder(value)) return;
  for (const [key, item] of Object.entries(value)) {
    const place = [...path, Array.isArray(value) ? Number(key) : key];
    if (PASSED_OVER.test(key)) source.add(place, `"${key}" cannot be a name here. Write it with a capital letter.`);
    else if (key.includes("\u00A0")) source.add(place, NO_BREAK);
    else if (item === null && SECTIONS.test(key)) delete value[key];
    else tidy(item, place, source);
  }
}

/** Where text is refused it may be a number or a flag from the environment, and `1.10` may be meant as text. */
function readAgain(data: unknown, path: Path, source: Source): boolean {
  const holder = holderOf(data, path);
  const value = holder?.[path.at(-1)!];
  let other: unknown;
  if (typeof value === "number" || typeof value === "boolean") other = source.textOf(path);
  else if (typeof value === "string" && /^(\d+|true|false)$/i.test(value)) {
    other = /^\d/.test(value) ? Number(value) : value.toLowerCase() === "true";
  }
  if (other !== undefined) holder![path.at(-1)!] = other;
  return other !== undefined;
}

function holderOf(data: unknown, path: Path): Holder | undefined {
  const holder = path.slice(0, -1).reduce((value, step) => isHolder(value) ? value[step] : undefined, data);
  return path.length > 0 && isHolder(holder) ? holder : undefined;
}

function isHolder(value: unknown): value is Holder {
  return typeof value === "object" && value !== null;
}
