import { type ConstDirectiveNode, type GraphQLSchema, parse, visit } from "graphql";
import { argumentOf } from "../../gateway/graphql/federation/directives.ts";
import { coordinateOf } from "../../gateway/graphql/federation/sdl.ts";
import { subgraphSdl } from "../../gateway/graphql/federation/subgraph.ts";

interface Published {
  /** Each as its type's name, a space and its fields. */
  readonly keys: Set<string>;
  /** For each coordinate, whether the router's clients see it. */
  readonly visible: Map<string, boolean>;
}

/** What breaks other subgraphs or a router's clients, and shows only in a subgraph's directives. */
export function subgraphChanges(before: GraphQLSchema, after: GraphQLSchema): { message: string; path: string }[] {
  const [was, is] = [before, after].map(publishedBy);
  if (!was || !is) return [];
  const lostKeys = [...was.keys.difference(is.keys)].map((key) => {
    const [type] = key.split(" ");
    return { path: type, message: `The key "${key.slice(type.length + 1)}" of '${type}' was removed` };
  });
  const hidden = [...was.visible].filter(([path, visible]) => visible && is.visible.get(path) === false)
    .map(([path]) => ({ path: path.split("(")[0], message: `'${path}' became @inaccessible` }));
  return [...lostKeys, ...hidden];
}

function publishedBy(schema: GraphQLSchema): Published | undefined {
  const sdl = subgraphSdl(schema);
  if (sdl === undefined) return undefined;
  const published: Published = { keys: new Set(), visible: new Map() };
  visit(parse(sdl), {
    enter(node, _key, parent, _path, ancestors) {
      const coordinate = coordinateOf(node, [...ancestors, parent]);
      if (coordinate === undefined) return;
      const directives = ("directives" in node && node.directives || []) as readonly ConstDirectiveNode[];
      published.visible.set(coordinate, !directives.some(({ name }) => name.value === "inaccessible"));
      for (const key of directives.filter(({ name }) => name.value === "key")) {
        if (argumentOf(key, "resolvable") !== false) published.keys.add(`${coordinate} ${argumentOf(key, "fields")}`);
      }
    },
  });
  return published;
}
