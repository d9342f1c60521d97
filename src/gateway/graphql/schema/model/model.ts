import type { DescEnum, DescExtension, DescField, DescMessage, Registry } from "@bufbuild/protobuf";
import { isWrapperDesc } from "@bufbuild/protobuf/wkt";
import type { Comments } from "../../../contracts/comments.ts";
import { hasBehavior } from "../../../contracts/constraints/options.ts";
import type { Naming } from "../../../masks/paths.ts";
import { forReaders } from "./descriptions.ts";
import { type Mapping, mappingOf } from "./mapping.ts";
import {
  abridged,
  camelCase,
  isValidName,
  Namespace,
  packagePrefix,
  packagePrefixes,
  pascalName,
  rightfulOf,
  shortName,
} from "./names.ts";
import type { TypeOverride } from "../options.ts";
import { CUSTOM_SCALARS, type ScalarName } from "../types/scalars.ts";

/** A field or an extension of a message, with its name in GraphQL. */
export interface Member {
  readonly field: DescField | DescExtension;
  readonly name: string;
  readonly description: string | undefined;
  readonly deprecationReason: string | undefined;
}

/** The well-known messages that are scalars in GraphQL. Wrappers are too, as the scalar that they wrap. */
export const SCALAR_MESSAGES: Readonly<Record<string, ScalarName | undefined>> = {
  "google.protobuf.Timestamp": "DateTime",
  "google.protobuf.Duration": "Duration",
  "google.protobuf.FieldMask": "FieldMask",
  "google.protobuf.Struct": "JSON",
  "google.protobuf.Value": "JSON",
  "google.protobuf.ListValue": "JSON",
  "google.protobuf.Any": "JSON",
  "google.protobuf.Empty": "Boolean",
};

export function isScalarMessage(desc: DescMessage): boolean {
  return desc.typeName in SCALAR_MESSAGES || isWrapperDesc(desc);
}

export const DEPRECATED = "No longer supported.";

const RESERVED = [
  ...["Query", "Mutation", "Subscription", "PageInfo", "Int", "Float", "String", "Boolean", "ID"],
  ...Object.keys(CUSTOM_SCALARS),
];

type Named = DescMessage | DescEnum;

/** Tells whether some `graphqlType` declarations hide a field. */
export function hiddenBy(overrides: readonly TypeOverride[]): (field: DescField | DescExtension) => boolean {
  const hidden = new Map(overrides.map(({ typeName, hide }) => [typeName, hide]));
  return (field) => {
    if (field.message && hidden.get(field.message.typeName) === true) return true;
    const hide = field.kind === "field" ? hidden.get(field.parent.typeName) : undefined;
    return hide === true || (field.kind === "field" && (hide?.includes(field.localName) ?? false));
  };
}

/** What an application says of all its schemas. */
export interface ModelOptions {
  readonly graphql?: { readonly mapping?: 1 | 2 };
  /** Whether it enforces `buf.validate` rules. */
  readonly validate?: boolean;
}

/** What one schema shows of the contracts, and under which names. */
export class Model {
  readonly namespace = new Namespace(RESERVED);
  readonly mapping: Mapping;
  readonly validates: boolean;
  readonly comments: Comments;
  readonly problems: string[] = [];
  readonly isHidden: ReturnType<typeof hiddenBy>;
  /** For the paths of masks. */
  readonly naming: Naming;
  readonly #overrides = new Map<string, TypeOverride>();
  readonly #members = new Map<string, readonly Member[]>();
  readonly #names = new Map<string, string>();
  readonly #extensions: Map<string, DescExtension[]>;

  constructor(
    readonly registry: Registry,
    comments: Comments,
    overrides: readonly TypeOverride[],
    options: ModelOptions = {},
  ) {
    this.mapping = mappingOf(options.graphql);
    this.validates = options.validate === true;
    this.comments = this.mapping.plainDescriptions ? forReaders(comments) : comments;
    for (const override of overrides) {
      if (this.#overrides.has(override.typeName)) {
        this.problems.push(`${override.typeName} has two graphqlType declarations. Merge them.`);
      }
      this.#overrides.set(override.typeName, override);
    }
    this.isHidden = hiddenBy(overrides);
    this.naming = {
      fieldOf: (desc, wanted) => {
        const field = this.members(desc).find(({ name }) => name === wanted)?.field;
        return field?.kind === "field" ? field : undefined;
      },
      nameOf: (wanted) => this.members(wanted.parent).find(({ field }) => field === wanted)?.name ?? wanted.name,
      isHidden: overrides.some(({ hide }) => hide) ? this.isHidden : undefined,
    };
    const extensions = [...registry].filter((desc) => desc.kind === "extension");
    this.#extensions = Map.groupBy(extensions, ({ extendee }) => extendee.typeName);
  }

  members(desc: DescMessage): readonly Member[] {
    let members = this.#members.get(desc.typeName);
    if (!members) this.#members.set(desc.typeName, members = this.#listMembers(desc));
    return members;
  }

  /** Those that answers show. */
  shownMembers(desc: DescMessage): readonly Member[] {
    return this.members(desc).filter(({ field }) =>
      !this.mapping.exactTypes || field.kind !== "field" || !hasBehavior(field, "INPUT_ONLY")
    );
  }

  /** Whether `graphqlType` declares that every answer has a field. */
  isPresent(field: DescField | DescExtension): boolean {
    return field.kind === "field" &&
      (this.#overrides.get(field.parent.typeName)?.present?.includes(field.localName) ?? false);
  }

  /**
   * Names the types that `roots` lead to, all at once: a short name is kept only where no other of them wants it.
   * Types that this does not reach get theirs from `nameOf`, first come first served.
   */
  nameTypes(roots: Iterable<Named>): void {
    const reached = new Map<string, Named>();
    const reach = (desc: Named | undefined): unknown =>
      desc && !(desc.kind === "message" && isScalarMessage(desc)) && reached.set(desc.typeName, desc);
    for (const root of roots) reach(root);
    for (const desc of reached.values()) {
      if (desc.kind === "message") { for (const { field } of this.members(desc)) reach(field.message ?? field.enum); }
    }
    const [renamed, others] = [true, false].map((wanted) =>
      [...reached.values()].filter(({ typeName }) => (this.#overrides.get(typeName)?.name !== undefined) === wanted)
    );
    for (const desc of renamed) this.nameOf(desc);
    const groups = [...Map.groupBy(others, (desc) => this.#spellings(desc)[0]).values()];
    for (const [desc] of groups.filter((group) => group.length === 1)) this.nameOf(desc);
    for (const group of groups.filter((group) => group.length > 1)) {
      const rightful = this.mapping.shortNames && rightfulOf(this.#spellings(group[0])[0], group);
      for (const desc of group) {
        const rivals = desc === rightful ? [] : group.filter((other) => other !== desc);
        this.#name(desc, rivals.flatMap((other) => this.#spellings(other)));
      }
    }
  }

  nameOf(desc: Named): string {
    return this.#names.get(desc.typeName) ?? this.#name(desc);
  }

  isRenamed(desc: Named): boolean {
    return this.#overrides.get(desc.typeName)?.name !== undefined;
  }

  /** The names that a type may have, best first. Each depends on that type alone. */
  #spellings(desc: Named): string[] {
    const { package: from } = desc.file.proto;
    if (!this.mapping.shortNames) return [shortName(desc), packagePrefix(from) + shortName(desc)];
    const name = pascalName(desc);
    return [abridged(name), name, ...packagePrefixes(from).map((prefix) => prefix + name)];
  }

  /** `contested` are the names that its rivals may have. */
  #name(desc: Named, contested: readonly string[] = []): string {
    const chosen = this.#overrides.get(desc.typeName)?.name;
    if (chosen !== undefined && !this.namespace.isFree(chosen)) {
      this.problems.push(
        `${desc.typeName} is renamed to "${chosen}", which is taken or not a GraphQL name. Choose another.`,
      );
    }
    const spellings = this.#spellings(desc);
    // A forbidden name is kept too, and escaped.
    const fits = (name: string): boolean =>
      !contested.includes(name) && (this.namespace.isFree(name) || !isValidName(name));
    const name = this.namespace.claim(chosen ?? spellings.find(fits) ?? spellings.at(-1)!);
    this.#names.set(desc.typeName, name);
    return name;
  }

  #listMembers(desc: DescMessage): Member[] {
    const { rename = {}, hide, present = [] } = this.#overrides.get(desc.typeName) ?? {};
    for (const name of [...Object.keys(rename), ...hide === true ? [] : hide ?? []]) {
      if (!Object.hasOwn(desc.field, name)) {
        this.problems.push(`${desc.typeName} has no field "${name}" to rename or hide.`);
      }
    }
    for (const name of present) {
      if (!Object.hasOwn(desc.field, name) || desc.field[name].oneof) {
        this.problems.push(`${desc.typeName} has no field "${name}" outside a oneof. Take it out of present.`);
      }
    }
    const namespace = new Namespace();
    const fields = [...desc.fields, ...this.#extensions.get(desc.typeName) ?? []];
    const shown = fields.filter((field) => !this.isHidden(field));
    const spelt = Map.groupBy(shown, ({ name }) => this.mapping.fieldName(name));
    return shown.map((field) => {
      const chosen = field.kind === "field" && Object.hasOwn(rename, field.localName)
        ? rename[field.localName]
        : undefined;
      const usual = this.mapping.fieldName(field.name);
      // Beside `id`, the field `ID` keeps its capitals.
      const wanted = chosen ?? (spelt.get(usual)!.length > 1 ? camelCase(field.name) : usual);
      const name = namespace.claim(wanted);
      if (name !== wanted && Object.values(rename).includes(wanted)) {
        this.problems.push(
          `A field of ${desc.typeName} is renamed to "${wanted}", which is taken or not a GraphQL name. Choose another.`,
        );
      }
      return {
        field,
        name,
        description: this.comments[field.kind === "field" ? `${desc.typeName}.${field.name}` : field.typeName],
        deprecationReason: field.deprecated ? DEPRECATED : undefined,
      };
    });
  }

  /** A violation's path into `desc`, in the names that a GraphQL client uses. */
  graphqlPath(desc: DescMessage, path: string): string {
    let current: DescMessage | undefined = desc;
    let oneof: readonly DescField[] | undefined;
    const steps = path.match(/(?:\[[^\]]*\]|[^.[])+/g) ?? [];
    return steps.flatMap((step) => {
      const [, key, index] = /^([^[]*)(.*)$/s.exec(step)!;
      // Inside a validator a oneof is `{ case, value }`, which does not tell the member.
      if (oneof && key === "value") return [];
      oneof = current?.oneofs.find(({ localName }) => localName === key)?.fields;
      const member: Member | undefined = current &&
        this.members(current).find(({ field }) =>
          field.name === key || (field.kind === "field" && field.localName === key)
        );
      current = member?.field.message;
      return [(member?.name ?? key) + index];
    }).join(".");
  }
}
