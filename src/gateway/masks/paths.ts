// The paths of a field mask, as AIP-161 writes them: `home.town`, `labels.costCenter`, ``labels.`a.b` `` and `lamps.*.name`.
import type { DescField, DescMessage } from "@bufbuild/protobuf";
import { hasCustomJsonRepresentation } from "@bufbuild/protobuf/wkt";

/** What a protocol calls the fields of messages. */
export interface Naming {
  /** The field that the protocol itself knows by a name. */
  fieldOf(desc: DescMessage, name: string): DescField | undefined;
  nameOf(field: DescField): string;
  isHidden?(field: DescField): boolean;
}

export const JSON_NAMING: Naming = {
  fieldOf: ({ fields }, name) => fields.find(({ jsonName }) => jsonName === name),
  nameOf: ({ jsonName, name }) => /^\w+$/.test(jsonName) ? jsonName : name,
};

/** A field, or else a map's key, an index, `*` or a part of a well-known message, as it was typed. */
export type Step = DescField | string;

/** Splits at each separator that is not between backticks. */
export function split(text: string, separator: "," | "."): string[] {
  if (!text.includes("`")) return text.split(separator);
  const parts: string[] = [];
  let start = 0;
  for (const { 0: found, index } of text.matchAll(/`[^`]*`|[,.]/g)) {
    if (found !== separator) continue;
    parts.push(text.slice(start, index));
    start = index + 1;
  }
  return [...parts, text.slice(start)];
}

/** The paths of a mask that is one text. */
export function pathsIn(text: string): string[] {
  return split(text, ",").map((path) => path.trim()).filter(Boolean);
}

/** The steps of a path that starts in `root`. There are none if it names a field that does not exist. */
export function follow(root: DescMessage, path: string, naming?: Naming): Step[] | undefined {
  const steps: Step[] = [];
  let desc: DescMessage | undefined = root;
  let last: Step | undefined;
  for (const text of split(path, ".")) {
    const within = typeof last === "object" ? last.fieldKind : undefined;
    const isItem = within === "map" || (within === "list" && /^(\*|\d+)$/.test(text));
    if (isItem || !desc || hasCustomJsonRepresentation(desc)) last = text;
    else if (text === "*") last = text;
    else {
      last = fieldSpelt(desc, text, naming);
      if (!last) return undefined;
      desc = last.message;
    }
    steps.push(last);
  }
  return steps;
}

function fieldSpelt(desc: DescMessage, text: string, naming: Naming | undefined): DescField | undefined {
  const exact = naming?.fieldOf(desc, text) ?? desc.fields.find(({ name }) => name === text);
  if (exact || !naming) return exact;
  const plain = (name: string): string => name.replaceAll("_", "").toLowerCase();
  const wanted = plain(text);
  const alike = desc.fields.filter((field) => plain(field.name) === wanted || plain(naming.nameOf(field)) === wanted);
  return alike.length === 1 ? alike[0] : undefined;
}

/** In the contract's names, or in a protocol's. */
export function spell(steps: readonly Step[], naming?: Naming): string {
  return steps.map((step) => typeof step === "string" ? step : naming?.nameOf(step) ?? step.name).join(".");
}

/** The one text that some readings of a path agree on. */
export function agreed(readings: readonly (Step[] | undefined)[], naming?: Naming): string | undefined {
  const texts = new Set(readings.flatMap((steps) => steps ? [spell(steps, naming)] : []));
  return texts.size === 1 ? [...texts][0] : undefined;
}
