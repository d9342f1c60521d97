import { shop } from "../../src/main.ts";
import { Child } from "./child.ts";
import { type Admin, denoRun, isLive, prepareShop, type Settings } from "./production.ts";
import type { Site } from "./site.ts";

export type Topology = "monolith" | "split";

export interface Member {
  readonly child: Child;
  start(): Promise<void>;
}

export interface Fleet {
  readonly members: readonly Member[];
  /** Where clients call. */
  readonly doors: readonly string[];
  readonly admin: Admin;
}

/** Two instances of the whole shop, or two of each module behind two bare gateways, with production's settings. */
export async function startFleet(
  site: Site,
  { topology, servers }: { topology: Topology; servers: Settings },
): Promise<Fleet> {
  const { folder, ports, cleanup } = site;
  const modules = topology === "split" ? shop.modules.map(({ name }) => name) : [];
  const front = topology === "split" ? "none" : "all";
  const places = [...modules, front].flatMap((hosts) => [1, 2].map((copy) => ({ hosts, copy, port: ports.take() })));
  const urlsOf = (hosts: string): string[] =>
    places.filter((place) => place.hosts === hosts).map(({ port }) => `http://127.0.0.1:${port}`);
  const { admin, settings } = await prepareShop(site, servers);

  const remotes = Object.fromEntries(
    modules.map((name) => [`TENON_REMOTE_${name.toUpperCase()}`, urlsOf(name).join()]),
  );
  const members = places.map(({ hosts, copy, port }): Member => {
    const name = `${{ none: "gateway", all: "shop" }[hosts] ?? hosts}-${copy}`;
    const env = { ...settings, ...remotes, TENON_MODULES: hosts, PORT: `${port}` };
    const child = cleanup.use(new Child({ name, folder, env, command: denoRun("src/main.ts") }));
    return { child, start: () => child.start(() => isLive(port)) };
  });
  await Promise.all(members.map((member) => member.start()));
  return { members, doors: urlsOf(front), admin };
}
