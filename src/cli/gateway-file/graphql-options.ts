import type { DescField, DescMessage, DescMethod } from "@bufbuild/protobuf";
import { nestedTypes, protoCamelCase } from "@bufbuild/protobuf/reflect";
import { matching } from "../../gateway/contracts/matching.ts";
import type { Reference } from "../../gateway/graphql/federation/options.ts";
import type { Entity } from "../../gateway/graphql/schema/entities/options.ts";
import { joinsInBatches } from "../../gateway/graphql/schema/joins/batches.ts";
import type { Join } from "../../gateway/graphql/schema/joins/options.ts";
import type { TypeOverride } from "../../gateway/graphql/schema/options.ts";
import { onlyMessageList } from "../../mediator/features/paging/cursors.ts";
import type { Contracts } from "../protos/contracts.ts";
import { type ForeignEntities, toReference } from "./federation.ts";
import type { EntityEntry, JoinEntry, TypeEntry, UpstreamEntry } from "./format.ts";
import { fieldName, findOne } from "./names.ts";
import { type Type, typesOf } from "./shared-types.ts";
import type { Path } from "./source.ts";

export interface Surroundings extends ForeignEntities {
  readonly own: Contracts;
  readonly all: readonly Contracts[];
  /** Whether some upstream's contracts could not be read, so that an unknown name may be right. */
  readonly partial: boolean;
}

/** An upstream's `graphql`, with its names looked up: in its own contracts first, and then in the others'. */
export function toGraphql(
  { joins = [], entities = [], references = [], types = {} }: NonNullable<UpstreamEntry["graphql"]>,
  at: Path,
  around: Surroundings,
): { joins: Join[]; entities: Entity[]; references: Reference[]; types: TypeOverride[] } {
  return {
    joins: joins.flatMap((join, index) => toJoin(join, [...at, "joins", index], around) ?? []),
    entities: entities.flatMap((entity, index) => toEntity(entity, [...at, "entities", index], around) ?? []),
    references: references.flatMap((entry, index) => {
      const path = [...at, "references", index];
      return toReference(entry, findMessage(entry.on, [...path, "on"], around), path, around) ?? [];
    }),
    types: Object.entries(types).flatMap(([name, type]) => toType(name, type, [...at, "types", name], around) ?? []),
  };
}

function find<D extends Parameters<typeof matching>[1][number]>(
  name: string,
  place: { path: Path; what: string; among(contracts: readonly Contracts[]): D[] },
  { source, own, all, partial }: Surroundings,
): D | undefined {
  const near = place.among([own]);
  const known = matching(name, near).length > 0 ? near : place.among(all);
  return partial && matching(name, known).length === 0 ? undefined : findOne(name, known, { ...place, source });
}

function servedTypes(contracts: readonly Contracts[]): Type[] {
  return [...typesOf(contracts.flatMap(({ services }) => services)).values()];
}

/** Also those that only travel in an `Any` or in a failure's details. */
function everyType(contracts: readonly Contracts[]): Type[] {
  const types = contracts.flatMap(({ files }) => files).flatMap((file) => [...nestedTypes(file)])
    .filter((type) => type.kind === "message" || type.kind === "enum");
  return [...new Map(types.map((type) => [type.typeName, type])).values()];
}

function toType(name: string, entry: TypeEntry, path: Path, around: Surroundings): TypeOverride | undefined {
  const { source, landmarks, all } = around;
  const among = matching(name, servedTypes(all)).length > 0 ? servedTypes : everyType;
  const type = find(name, { path, what: "message or enum", among }, around);
  if (!type) return undefined;
  landmarks.set(type.typeName, () => path);
  if (type.kind === "enum") {
    if (entry.hide ?? entry.rename ?? entry.present) {
      source.add(path, `${type.typeName} is an enum, which takes only a name. Remove the rest.`);
    }
    return { typeName: type.typeName, name: entry.name };
  }
  const field = (name: string, ...steps: Path): string[] =>
    [fieldName(name, type, source, [...path, ...steps]) ?? []].flat();
  const renames = Object.entries(entry.rename ?? {})
    .flatMap(([from, to]) => field(from, "rename", from).map((known) => [known, to]));
  return {
    typeName: type.typeName,
    name: entry.name,
    rename: Object.fromEntries(renames),
    hide: entry.hide === true || entry.hide?.flatMap((each, index) => field(each, "hide", index)),
    present: entry.present?.flatMap((each, index) => field(each, "present", index)),
  };
}

function findMessage(name: string, path: Path, around: Surroundings): DescMessage | undefined {
  return find(name, {
    path,
    what: "message that is served",
    among: (contracts) => servedTypes(contracts).filter((type) => type.kind === "message"),
  }, around);
}

function findMethod(name: string, path: Path, around: Surroundings): DescMethod | undefined {
  return find(name, {
    path,
    what: "method that is served",
    among: (contracts) => contracts.flatMap(({ services }) => services).flatMap(({ methods }) => methods),
  }, around);
}

function toEntity(entry: EntityEntry, path: Path, around: Surroundings): Entity | undefined {
  const { source, landmarks } = around;
  const message = findMessage(entry.type, [...path, "type"], around);
  const via = findMethod(entry.via, [...path, "via"], around);
  if (!message || !via) return undefined;
  const fields = (option: "key" | "argument" | "result", root: DescMessage): string[] | undefined =>
    entry[option] === undefined ? undefined : [entry[option]].flat().map((dotted) => {
      let parent: DescMessage | undefined = root;
      return dotted.split(".").map((step) => {
        const name: string = (parent && fieldName(step, parent, source, [...path, option])) ?? step;
        parent = parent?.field[name]?.message;
        return name;
      }).join(".");
    });
  const [key, argument, result] = [fields("key", message), fields("argument", via.input), fields("result", via.output)];
  if (source.hasMistake(path)) return undefined;
  landmarks.set(`The entity ${message.typeName}`, () => path);
  const node = entry.node === false ? false : undefined;
  return { message, via, key, argument, result: result?.[0], batchSize: entry.batchSize, node };
}

function toJoin(entry: JoinEntry, path: Path, around: Surroundings): Join | undefined {
  const { source, landmarks } = around;
  const on = around.foreign.get(entry.on) ?? findMessage(entry.on, [...path, "on"], around);
  const via = findMethod(entry.via, [...path, "via"], around);
  const field = (
    option: "key" | "match" | "argument" | "result",
    message: DescMessage | undefined,
  ): string | undefined => message && entry[option] && fieldName(entry[option], message, source, [...path, option]);
  const [key, argument, result] = [field("key", on), field("argument", via?.input), field("result", via?.output)];
  if (!on || !via || !key) return undefined;
  const inBatches = joinsInBatches(
    { argument, many: entry.many, match: entry.match && protoCamelCase(entry.match) },
    via,
  );
  const match = field("match", inBatches ? onlyMessageList(via.output)!.message : via.input);
  const many = typeof entry.many === "object" && entry.many.sizeField !== undefined
    ? { ...entry.many, sizeField: fieldName(entry.many.sizeField, via.input, source, [...path, "many", "sizeField"]) }
    : entry.many;
  const subject = `The join ${on.typeName}.${entry.name}`;
  if (landmarks.has(subject)) source.add([...path, "name"], `${subject} is given twice. Rename one, or remove it.`);
  if (source.hasMistake(path)) return undefined;
  landmarks.set(subject, () => path);
  return { ...entry, on, via, key, match, many, argument, result };
}

/** The fields that references read from answers. */
export function referredBy(references: readonly Reference[]): DescField[] {
  return references.flatMap(({ on, key }) =>
    (typeof key === "string" ? [key] : Object.values(key)).map((name) => on.field[name])
  );
}

/** The fields that joins read from answers. */
export function joinedBy(joins: readonly Join[]): DescField[] {
  return joins.flatMap((join) => [
    join.on.field[join.key],
    ...joinsInBatches(join, join.via)
      ? [onlyMessageList(join.via.output)!.message.field[join.match ?? "id"] ?? []].flat()
      : [],
  ]);
}
