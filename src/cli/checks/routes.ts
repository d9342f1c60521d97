import { type Entry, PathTable } from "../../gateway/paths/table.ts";
import { parseTemplate, pathFor, type Segment, type Template } from "../../gateway/paths/template.ts";
import type { HttpRoute } from "../../mediator/declare/http-route.ts";
import { type Module, routesOf } from "../../mediator/declare/module.ts";
import { type RouteEndpoint, toRouteEndpoint } from "../../mediator/dispatch/endpoint.ts";
import { moduleFolder, sourceFiles } from "../project.ts";
import { type Finding, locate, type Place } from "./finding.ts";
import { howWider, widerAccess } from "./wider-access.ts";

type Served = Entry & Omit<RouteEndpoint, "method">;

/** Routes that are gone since `old`, and those that let more callers in. */
export async function checkRoutes(
  { root, main }: { root: string; main: string },
  old: readonly Module[],
  modules: readonly Module[],
): Promise<Finding[]> {
  const placeOf = async ({ module, http }: Served): Promise<Place> => {
    const folder = await moduleFolder(root, module.name);
    return await locate(root, await sourceFiles(root, folder), declarationOf(http)) ??
      await locate(root, [`${folder}/module.ts`], /handlers/) ?? { file: main, line: 1 };
  };
  const [before, after] = [servedBy(old), servedBy(modules)];
  const findings: Finding[] = [];
  for (const was of before) {
    // `/users/{id}` is no successor of `/users/me` if it was there beside it.
    const candidates = after.filter((is) =>
      isSame(is, was) || !before.some((other) => other.method === was.method && isSame(other, is))
    );
    const successors = successorsOf(was, candidates);
    if (!successors) {
      const [message, fix] = [
        `The route ${was.info.name} is gone.`,
        "Undo it, and give a new route a path of its own.",
      ];
      findings.push({ check: "routes", ...await placeOf(was), message, fix });
    }
    for (const is of successors ?? []) {
      const how = howWider(was, is);
      if (how) findings.push(widerAccess(`The route ${is.info.name}`, how, await placeOf(is)));
    }
  }
  return findings;
}

export function declarationOf({ method, path }: HttpRoute["http"]): RegExp {
  const quoted = (text: string): string => `["'\`]${RegExp.escape(text)}["'\`]`;
  return new RegExp(`\\broute\\(\\s*(?i:${quoted(method)})\\s*,\\s*${quoted(path)}`);
}

function servedBy(modules: readonly Module[]): Served[] {
  return modules.flatMap((module) =>
    routesOf(module).flatMap((route) => {
      const template = parseTemplate(route.http.path);
      // An older revision may have a route that could not start, and so had no clients.
      if (typeof template === "string" || !route.spec.access) return [];
      return { ...toRouteEndpoint(module, route), method: route.http.method, template, safe: !route.writes };
    })
  );
}

/** Whether two take the same requests, whatever their modules and their parameters are named. */
function isSame(a: Entry, b: Entry): boolean {
  const shapeOf = ({ method, template }: Entry): string => JSON.stringify([method, template.segments, template.verb]);
  return shapeOf(a) === shapeOf(b);
}

/** The routes that now take the requests of `was`, or nothing if some of those find none. */
function successorsOf(was: Served, candidates: readonly Served[]): Served[] | undefined {
  const table = new PathTable<Served>();
  for (const candidate of candidates) table.add(candidate);
  const longest = Math.max(0, ...candidates.map(({ template }) => template.segments.length));
  const found = spelledOut(was.template, longest + 1).map((template) =>
    table.find(was.method, pathFor(template, () => "{}"))?.entry
  );
  return found.every((entry) => entry !== undefined) ? [...new Set(found)] : undefined;
}

/** A template with its `**` as each number of segments, from none to `most`. */
function spelledOut(template: Template, most: number): Template[] {
  if (template.segments.at(-1) !== "**") return [template];
  return Array.from({ length: most + 1 }, (_, count) => ({
    ...template,
    segments: [...template.segments.slice(0, -1), ...Array<Segment>(count).fill("*")],
  }));
}
