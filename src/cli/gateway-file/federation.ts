import type { DescMessage } from "@bufbuild/protobuf";
import { foreignEntity } from "../../gateway/graphql/federation/foreign-entity.ts";
import type { Reference } from "../../gateway/graphql/federation/options.ts";
import type { GraphqlOptions } from "../../gateway/graphql/schema/options.ts";
import type { FleetEntry, ReferenceEntry } from "./format.ts";
import { fieldName } from "./names.ts";
import type { Landmarks } from "./place-problems.ts";
import type { Path, Source } from "./source.ts";

export interface ForeignEntities {
  readonly source: Source;
  readonly landmarks: Landmarks;
  /** The other subgraphs' entities that the file lists, by name. */
  readonly foreign: ReadonlyMap<string, DescMessage>;
}

/** The file's own `graphql`: the application's options, and the entities that upstreams may name. */
export function readGraphql(
  { foreignEntities = {}, ...options }: NonNullable<FleetEntry["graphql"]>,
  { source, landmarks }: Omit<ForeignEntities, "foreign">,
): { options: GraphqlOptions; foreign: ForeignEntities["foreign"] } {
  const foreign = new Map<string, DescMessage>();
  for (const [name, key] of Object.entries(foreignEntities)) {
    const path = ["graphql", "foreignEntities", name];
    const entity = declare(name, key, path, source);
    if (entity) foreign.set(name, entity);
    landmarks.set(`foreign entity ${name}`, () => path);
  }
  for (const coordinate of Object.keys(options.directives ?? {})) {
    for (const mention of [`graphql.directives names "${coordinate}"`, `directives of ${coordinate}`]) {
      landmarks.set(mention, () => ["graphql", "directives", coordinate]);
    }
  }
  if (options.directives) landmarks.set("The subgraph's SDL", () => ["graphql", "directives"]);
  if (options.federation) landmarks.set("federation.sdl", () => ["graphql", "federation"]);
  return { options, foreign };
}

function declare(
  name: string,
  key: Record<string, string> | undefined,
  path: Path,
  source: Source,
): DescMessage | undefined {
  try {
    return foreignEntity(name, key);
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    source.add(path, error.message);
  }
}

export function toReference(
  entry: ReferenceEntry,
  on: DescMessage | undefined,
  path: Path,
  { source, landmarks, foreign }: ForeignEntities,
): Reference | undefined {
  const to = foreign.get(entry.to) ?? declare(entry.to, undefined, [...path, "to"], source);
  if (!on || !to) return undefined;
  const field = (name: string): string => fieldName(name, on, source, [...path, "key"]) ?? name;
  const key = typeof entry.key === "string"
    ? field(entry.key)
    : Object.fromEntries(Object.entries(entry.key).map(([part, name]) => [part, field(name)]));
  if (source.hasMistake(path)) return undefined;
  landmarks.set(`The reference ${on.typeName}.${entry.name}`, () => path);
  if (!foreign.has(to.name)) landmarks.set(`foreign entity ${to.name}`, () => [...path, "to"]);
  return { ...entry, on, to, key };
}
