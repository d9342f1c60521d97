import type { DescEnum, DescField, DescMessage, DescMethod, DescService } from "@bufbuild/protobuf";
import { suggestion } from "../arguments.ts";
import type { Path, Source } from "./source.ts";

type Named = DescMethod | DescService | DescMessage | DescEnum | DescField;

function fullName(desc: Named): string {
  return desc.kind === "rpc"
    ? `${desc.parent.typeName}.${desc.name}`
    : desc.kind === "field"
    ? desc.name
    : desc.typeName;
}

/** `Get`, `Books.Get` and `shop.Books.Get`. A service also goes by its package. */
function spellings(desc: Named): string[] {
  const steps = fullName(desc).split(".");
  const own = steps.map((_, index) => steps.slice(index).join("."));
  return desc.kind === "service" ? [...own, desc.file.proto.package] : own;
}

const dotted = (name: string): string => name.trim().replaceAll("/", ".").replace(/^\./, "");
const plain = (name: string): string => name.replace(/[_-]/g, "").toLowerCase();

export const isPattern = (name: string): boolean => name.includes("*");

/**
 * What a name or a pattern stands for, whatever its letter case, `_` and `-`. A pattern without a dot is for the last
 * part of names alone, so that `Get*` does not take all of a service `Getter`.
 */
export function matching<D extends Named>(written: string, all: readonly D[]): D[] {
  const name = dotted(written);
  const exact = all.filter((desc) => fullName(desc) === name);
  if (exact.length > 0) return exact;
  if (isPattern(name)) {
    const pattern = new RegExp(`^${plain(name).split("*").map(RegExp.escape).join(".*")}$`);
    return all.filter((desc) =>
      (name.includes(".") ? spellings(desc) : [desc.name]).some((each) => pattern.test(plain(each)))
    );
  }
  const alike = all.filter((desc) => spellings(desc).some((each) => plain(each) === plain(name)));
  // Two that differ only in their spelling are told apart by it.
  const same = alike.filter((desc) => spellings(desc).includes(name));
  return same.length > 0 ? same : alike;
}

export interface Place {
  readonly source: Source;
  readonly path: Path;
  /** Such as `method of "books"`. */
  readonly what: string;
}

/** The same, where no match is a mistake, and so is a name that fits several. Only a package stands for several. */
export function findAll<D extends Named>(name: string, all: readonly D[], { source, path, what }: Place): D[] {
  const found = matching(name, all);
  if (found.length === 0) {
    const known = [...new Set(all.map((desc) => desc.name))];
    const some = `${known.slice(0, 8).join(", ")}${known.length > 8 ? " and others" : ""}`;
    const hint = suggestion(dotted(name), all.flatMap(spellings).reverse());
    source.add(path, `"${name}" matches no ${what}.${hint || (some ? ` Choose from ${some}.` : " Remove it.")}`);
  }
  const isPackage = found.every((desc) => desc.kind === "service" && plain(desc.file.proto.package) === plain(name));
  if (found.length < 2 || isPattern(name) || isPackage) return found;
  source.add(path, `"${name}" can be ${found.map(fullName).join(" or ")}. Write the one that you mean.`);
  return [];
}

export function findOne<D extends Named>(name: string, all: readonly D[], place: Place): D | undefined {
  if (!isPattern(name)) return findAll(name, all, place)[0];
  place.source.add(place.path, `"${name}" is a pattern. Name one ${place.what}.`);
}

/** The name by which `upstream` knows a field. */
export function fieldName(name: string, message: DescMessage, source: Source, path: Path): string | undefined {
  return findOne(name, message.fields, { source, path, what: `field of ${message.typeName}` })?.localName;
}
