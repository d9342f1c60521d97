import * as v from "valibot";
import type { Module } from "../../mediator/declare/module.ts";
import { usesEvents } from "../../messaging/declare/consumer.ts";
import { BROKER_SETTINGS, brokersIn, inWords } from "./brokers.ts";
import { parseVariables, type Variables } from "./environment.ts";
import { ModuleUrls } from "./remote-urls.ts";
import { type HostSettings, SETTINGS } from "./settings.ts";

/** Where each module runs, as this process sees it. */
export interface Topology {
  readonly hosted: readonly Module[];
  readonly remotes: ReadonlyMap<Module, readonly URL[]>;
  /** The PostgreSQL database of each hosted module, or `undefined` for the embedded one. */
  readonly databases: ReadonlyMap<Module, string | undefined>;
  /** The same for the other modules, supposing that their processes have these settings too. */
  readonly otherDatabases: ReadonlyMap<Module, string | undefined>;
  /** By a database's URL, the one that leads past its pooler. */
  readonly directUrls: ReadonlyMap<string | undefined, string>;
}

export function remoteSetting({ name }: Module): string {
  return `TENON_REMOTE_${name.toUpperCase()}`;
}

/** Reads the placement of modules. A module that is listed as hosted is, so all processes can share one set of URLs. */
export function readTopology(
  modules: readonly Module[],
  settings: HostSettings,
  variables: Variables,
  problems: string[],
): Topology {
  const read = <T>(name: string, schema: v.GenericSchema<string | undefined, T>): T =>
    parseVariables({ [name]: schema }, variables, problems)[name];
  const listed = settings.TENON_MODULES?.includes("all") ? undefined : settings.TENON_MODULES;
  const known = modules.map(({ name }) => name);
  for (const name of listed ?? []) {
    if (name === "none" ? listed!.length > 1 : !known.includes(name)) {
      problems.push(`TENON_MODULES lists "${name}". List some of ${known.join(", ")}, or only "none".`);
    }
  }
  for (const [name, value] of Object.entries(variables)) {
    if (
      name.startsWith("TENON_REMOTE_") && value?.trim() && !modules.some((module) => remoteSetting(module) === name)
    ) {
      problems.push(`${name} names no module. The modules are ${known.join(", ")}.`);
    }
  }

  const remotes = new Map<Module, readonly URL[]>();
  const databases = new Map<Module, string | undefined>();
  const otherDatabases = new Map<Module, string | undefined>();
  const directUrls = new Map<string | undefined, string>();
  const readDatabase = (suffix: string): string | undefined => {
    const [url, direct] = ["DATABASE_URL", "DATABASE_DIRECT_URL"].map((name) =>
      read(name + suffix, SETTINGS.DATABASE_URL)
    );
    if (url && direct) directUrls.set(url, direct);
    else if (direct && !variables[`DATABASE_URL${suffix}`]?.trim()) {
      problems.push(
        `DATABASE_DIRECT_URL${suffix} is set without DATABASE_URL${suffix}. Set that too, to the same URL if there is no pooler.`,
      );
    }
    return url;
  };
  const shared = readDatabase("");
  for (const module of modules) {
    const urls = read(remoteSetting(module), v.optional(ModuleUrls));
    const database = readDatabase(`_${module.name.toUpperCase()}`) ?? shared;
    const isHosted = listed ? listed.includes(module.name) : !urls;
    (isHosted ? databases : otherDatabases).set(module, database);
    if (isHosted) continue;
    if (urls) remotes.set(module, urls);
    else if (
      !variables[remoteSetting(module)]?.trim() &&
      module.handlers.some(({ kind }) => kind !== "consumer" && kind !== "listener")
    ) {
      problems.push(
        `Module "${module.name}" is nowhere. Add it to TENON_MODULES, or set ${
          remoteSetting(module)
        } to where it runs.`,
      );
    }
  }
  return { hosted: [...databases.keys()], remotes, databases, otherDatabases, directUrls };
}

/** What a placement needs beside itself: a way for events, and trust between processes. */
export function checkTopology(
  modules: readonly Module[],
  topology: Topology,
  settings: HostSettings,
  ownTransport: boolean,
): string[] {
  const { hosted, databases, otherDatabases } = topology;
  const problems: string[] = [];
  const names = (some: readonly Module[]): string => some.map(({ name }) => `"${name}"`).join(", ");

  const here = hosted.filter(usesEvents);
  const elsewhere = modules.filter((module) => usesEvents(module) && !hosted.includes(module));
  const places = new Set(
    [...databases, ...otherDatabases].filter(([module]) => usesEvents(module)).map(([, url]) => url),
  );
  // No two processes share an embedded database.
  const apart = here.length > 0 && (places.size > 1 || (elsewhere.length > 0 && places.has(undefined)));
  if (apart && brokersIn(settings).length === 0 && !ownTransport) {
    problems.push(
      `The modules ${names([...here, ...elsewhere])} exchange events, but have no transport in common. ` +
        `Set ${inWords(BROKER_SETTINGS, "or")}, or give all of them the same DATABASE_URL.`,
    );
  }

  const calls = (from: readonly Module[], to: readonly Module[]): boolean =>
    from.some(({ dependsOn }) => to.some(({ name }) => dependsOn?.includes(name)));
  const others = modules.filter((module) => !hosted.includes(module));
  if (
    settings.TENON_ENV === "production" && !settings.TENON_SERVICE_SECRET &&
    (calls(hosted, others) || calls(others, hosted))
  ) {
    problems.push(
      "Modules call each other across processes, so TENON_SERVICE_SECRET must be set. Use the output of `openssl rand -hex 32`.",
    );
  }
  return problems;
}
