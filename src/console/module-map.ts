import { type EdgeLabel, Graph, type GraphLabel, layout, type NodeLabel, type Point } from "@dagrejs/dagre";
import { type Arrow, arrowsOf, describeModules, type ModuleOverview } from "../host/composition/overview.ts";
import type { Runtime } from "../host/composition/runtime.ts";

/** By its center. */
interface Box extends Point {
  readonly width: number;
  readonly height: number;
}

export interface PlacedModule extends ModuleOverview {
  readonly remote: boolean;
  /** Where a remote one runs. One that only consumes events needs no address. */
  readonly addresses: readonly string[];
  readonly box: Box;
}

export interface PlacedArrow extends Arrow {
  /** Whether it leaves or enters this process, or lies outside it. */
  readonly remote: boolean;
  readonly label: string;
  readonly box: Box;
  readonly points: readonly Point[];
}

export interface ModuleMap {
  readonly width: number;
  readonly height: number;
  readonly modules: readonly PlacedModule[];
  readonly arrows: readonly PlacedArrow[];
}

/** Lays the modules out from top to bottom. Text is not measured, so the boxes are sized for wide letters. */
export function drawModules({ application, plan: { topology } }: Pick<Runtime, "application" | "plan">): ModuleMap {
  const modules = describeModules(application);
  const isRemote = (name: string): boolean => !topology.hosted.some((module) => module.name === name);
  const arrows = arrowsOf(modules).map((arrow) => {
    const remote = isRemote(arrow.from) || isRemote(arrow.to);
    const what = arrow.kind === "call" ? "calls" : `${arrow.events.length} event${arrow.events.length > 1 ? "s" : ""}`;
    return { ...arrow, remote, label: remote ? `${what}, remote` : what };
  });

  const graph = new Graph<GraphLabel, NodeLabel, EdgeLabel>({ multigraph: true });
  graph.setGraph({ nodesep: 36, edgesep: 18, ranksep: 110, marginx: 12, marginy: 12 });
  for (const { name } of modules) graph.setNode(name, { width: Math.max(168, name.length * 10 + 84), height: 62 });
  // The layout reverses some arrows of each cycle. Heavy ones keep their direction, which puts a caller above its callee.
  for (const { from, to, kind, label, events } of arrows) {
    const weight = kind === "call" ? 10 : events.length;
    graph.setEdge(from, to, { width: label.length * 7 + 10, height: 20, labelpos: "c", weight }, kind);
  }
  graph.graph().acyclicer = "greedy";
  if (modules.length > 0) layout(graph);

  const boxOf = ({ x = 0, y = 0, width = 0, height = 0 }: Partial<Box>): Box => ({ x, y, width, height });
  const addresses = new Map([...topology.remotes].map(([{ name }, urls]) => [name, urls]));
  return {
    width: graph.graph().width ?? 0,
    height: graph.graph().height ?? 0,
    modules: modules.map((module) => ({
      ...module,
      remote: isRemote(module.name),
      addresses: addresses.get(module.name)?.map(({ protocol, host }) => `${protocol}//${host}`) ?? [],
      box: boxOf(graph.node(module.name)),
    })),
    arrows: arrows.map((arrow) => {
      const edge = graph.edge(arrow.from, arrow.to, arrow.kind);
      return { ...arrow, box: boxOf(edge), points: edge.points ?? [] };
    }),
  };
}
