import { camelCase, lowerCamelCase, lowerFirst } from "./names.ts";

/** The choices in which the mappings from contracts to GraphQL differ. Clients rely on each, so none may change. */
export interface Mapping {
  fieldName(name: string): string;
  rootName(name: string): string;
  /** Whether inputs follow what operations demand, and both directions `google.api.field_behavior`. */
  readonly exactTypes: boolean;
  /** Whether an enum that requests take is without `UNRECOGNIZED`. */
  readonly exactEnums: boolean;
  /** Whether all the words of an existing service's method tell if it is a query, and not only the first. */
  readonly readsWholeNames: boolean;
  /** Whether a paged query is a connection also where its fields have other names or types, or it lists scalars. */
  readonly anyPageTokens: boolean;
  /** Whether type names are in Pascal case and shortened, and maps of the same types share their entries' type. */
  readonly shortNames: boolean;
  /** Whether descriptions lose what their comments say to tools. */
  readonly plainDescriptions: boolean;
}

const FIRST: Mapping = {
  fieldName: camelCase,
  rootName: lowerFirst,
  exactTypes: false,
  exactEnums: false,
  readsWholeNames: false,
  anyPageTokens: false,
  shortNames: false,
  plainDescriptions: false,
};

const SECOND: Mapping = {
  fieldName: lowerCamelCase,
  rootName: lowerCamelCase,
  exactTypes: true,
  exactEnums: true,
  readsWholeNames: true,
  anyPageTokens: true,
  shortNames: true,
  plainDescriptions: true,
};

/** The mapping that an application's `graphql` asks for. */
export function mappingOf({ mapping = 1 }: { readonly mapping?: 1 | 2 } = {}): Mapping {
  if (mapping === 1 || mapping === 2) return mapping === 1 ? FIRST : SECOND;
  throw new TypeError(`The application's graphql.mapping is ${JSON.stringify(mapping)}. Give the number 1 or 2.`);
}
