import type { DescEnum, DescMessage } from "@bufbuild/protobuf";

export function isValidName(name: string): boolean {
  return /^(?!__)[_a-z]\w*$/i.test(name);
}

/** A set of names that are distinct and valid in GraphQL. */
export class Namespace {
  readonly #taken: Set<string>;

  constructor(reserved: Iterable<string> = []) {
    this.#taken = new Set(reserved);
  }

  isFree(name: string): boolean {
    return isValidName(name) && !this.#taken.has(name);
  }

  /** The one escape: a name that GraphQL forbids, or that is taken, gets `x_` in front until it is neither. */
  claim(wanted: string): string {
    let name = wanted;
    while (!this.isFree(name)) name = `x_${name.replace(/\W/g, "_")}`;
    this.#taken.add(name);
    return name;
  }
}

/** As Protobuf's JSON does it. */
export function camelCase(name: string): string {
  return name.replace(/_+(.?)/g, (_match, letter: string) => letter.toUpperCase());
}

export function upperFirst(name: string): string {
  return name.charAt(0).toUpperCase() + name.slice(1);
}

/** `GetProduct` gives `getProduct`, and `URLLookup` gives `urlLookup`. */
export function lowerFirst(name: string): string {
  return name.replace(/^[A-Z]+(?![a-z])|^[A-Z]/, (start) => start.toLowerCase());
}

/** The words of a name in any case, in lower case. `peerURLs` has two, and so has `IPv4Address`. */
export function wordsOf(name: string): string[] {
  const words = name.match(/[A-Z]{2,}(?:s|v\d+)(?![a-z])|[A-Z][A-Z\d]*(?![a-z\d])|[A-Z]?[a-z\d]+/g) ?? [];
  return words.map((word) => word.toLowerCase());
}

/** `get_thing` gives `getThing`, `grantedTTL` gives `grantedTtl`, and `IDs` gives `ids`. */
export function lowerCamelCase(name: string): string {
  return camelCase(wordsOf(name).join("_"));
}

/** `shop.catalog.v1` gives `ShopCatalogV1`. */
export function packagePrefix(name: string): string {
  return upperFirst(camelCase(name.replaceAll(".", "_")));
}

export function shortName(desc: DescMessage | DescEnum): string {
  return desc.parent ? `${shortName(desc.parent)}_${desc.name}` : desc.name;
}

/** As `shortName`, but `book_info` gives `BookInfo`. */
export function pascalName(desc: DescMessage | DescEnum): string {
  const own = upperFirst(desc.name.includes("_") ? lowerCamelCase(desc.name) : desc.name);
  return desc.parent ? `${pascalName(desc.parent)}_${own}` : own;
}

const LONG_NAME = 50;

/**
 * A nested name loses an outer name that it repeats, as in `Secret_SecretType`. A long one keeps only as many of its
 * outer names' last words as fit, and at least one.
 */
export function abridged(name: string): string {
  const outer = name.split("_").map((each) => each.replace(/(?<=.)(Request|Response)$/, ""));
  const own = name.slice(name.lastIndexOf("_") + 1);
  outer.pop();
  if (outer.length === 1 && own.startsWith(outer[0]) && /^[A-Z]/.test(own.slice(outer[0].length))) return own;
  if (name.length <= LONG_NAME || outer.length === 0) return name;
  const words = outer.join("_").split(/(?<=[a-z\d]_?)(?=[A-Z])/);
  while (words.length > 1 && words.join("").length + 1 + own.length > LONG_NAME) words.shift();
  return `${words.join("")}_${own}`;
}

/** What may tell a package from others, shortest first: `Catalog`, `CatalogV1`, `ShopCatalogV1`. */
export function packagePrefixes(name: string): string[] {
  const steps = name.split(".");
  const last = Math.max(0, steps.findLastIndex((step) => !/^v\d/.test(step)));
  return [steps[last], steps.slice(last).join("."), name].map(packagePrefix);
}

/**
 * Of several types that want one name, the one with a better claim than the rest, if there is one: it is not abridged,
 * or else its package is named for it, as with `failure.v1.Failure`.
 */
export function rightfulOf<D extends DescMessage | DescEnum>(name: string, rivals: readonly D[]): D | undefined {
  const whole = rivals.filter((desc) => pascalName(desc) === name);
  const atHome = whole.filter(({ file }) =>
    file.proto.package && name.startsWith(packagePrefixes(file.proto.package)[0])
  );
  return [whole, atHome].find(({ length }) => length === 1)?.[0];
}

/** The GraphQL name of each value of an enum: without the enum's own name in front, where what is left will do. */
export function enumValueNames(desc: DescEnum, namespace: Namespace): string[] {
  const prefix = `${desc.name.replace(/([a-z0-9])([A-Z])|([A-Z])([A-Z][a-z])/g, "$1$3_$2$4").toUpperCase()}_`;
  const originals = new Set(desc.values.map(({ name }) => name));
  return desc.values.map(({ name }) => {
    const stripped = name.startsWith(prefix) ? name.slice(prefix.length) : name;
    return namespace.claim(namespace.isFree(stripped) && !originals.has(stripped) ? stripped : name);
  });
}
