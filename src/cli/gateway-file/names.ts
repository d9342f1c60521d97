import type { DescMessage } from "@bufbuild/protobuf";
import {
  dotted,
  fullName,
  isPattern,
  matching,
  type Named,
  plain,
  spellings,
} from "../../gateway/contracts/matching.ts";
import { suggestion } from "../arguments.ts";
import type { Path, Source } from "./source.ts";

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
