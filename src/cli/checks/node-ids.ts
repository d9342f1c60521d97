import type { GraphQLSchema } from "graphql";
import { idSourcesOf } from "../../gateway/graphql/schema/entities/node.ts";

/** Clients keep the ids of nodes, and no type in the schema shows what those are made of. */
export function nodeIdChanges(before: GraphQLSchema, after: GraphQLSchema): { message: string; path: string }[] {
  const now = idSourcesOf(after);
  return [...idSourcesOf(before)].filter(([type, source]) => (now.get(type) ?? source) !== source).map((
    [type, source],
  ) => ({ path: type, message: `The ids of '${type}' were made of ${source}, and are now made of ${now.get(type)}` }));
}
