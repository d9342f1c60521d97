// Finds the parts of contracts that a person names.
import type { DescEnum, DescField, DescMessage, DescMethod, DescService } from "@bufbuild/protobuf";

export type Named = DescMethod | DescService | DescMessage | DescEnum | DescField;

export function fullName(desc: Named): string {
  return desc.kind === "rpc"
    ? `${desc.parent.typeName}.${desc.name}`
    : desc.kind === "field"
    ? desc.name
    : desc.typeName;
}

/** `Get`, `Books.Get` and `shop.Books.Get`. A service also goes by its package. */
export function spellings(desc: Named): string[] {
  const steps = fullName(desc).split(".");
  const own = steps.map((_, index) => steps.slice(index).join("."));
  return desc.kind === "service" ? [...own, desc.file.proto.package] : own;
}

export const dotted = (name: string): string => name.trim().replaceAll("/", ".").replace(/^\./, "");
export const plain = (name: string): string => name.replace(/[_-]/g, "").toLowerCase();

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
