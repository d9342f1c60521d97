import { dirname, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { Schemas } from "../gateway/graphql/schema/schema.ts";
import type { Application } from "../host/application.ts";
import { planSchemas } from "../host/composition/plan.ts";
import { StartupError } from "../mediator/declare/startup-error.ts";
import { CliError } from "./cli-error.ts";

export const MAIN = "src/main.ts";

/** The application that a file exports, under any name. */
export async function findApplication(
  file: string = MAIN,
  shownAs: string = file,
): Promise<{ application: Application; path: string; name: string }> {
  if (!await Deno.stat(file).then(() => true, () => false)) {
    throw new CliError(`There is no ${file} here. Run this in an application's folder, or name its file with --app.`);
  }
  const path = resolve(file);
  const exported: Record<string, Application | null> = await import(pathToFileURL(path).href).catch((error) => {
    throw new CliError(`Cannot load ${shownAs}: ${error?.message ?? error}${placeOf(error, dirname(path))}`);
  });
  const names = Object.keys(exported).filter((name) => Array.isArray(exported[name]?.modules));
  const count = new Set(names.map((name) => exported[name])).size;
  if (count !== 1) throw new CliError(`${shownAs} must export one defineApp(...), and it exports ${count}.`);
  return { application: exported[names[0]]!, path, name: names[0] };
}

/** Where in the application's own files an error was thrown, unless its message names a place. */
function placeOf(error: unknown, folder: string): string {
  if (!(error instanceof Error) || error.message.includes("file:")) return "";
  const own = `${pathToFileURL(folder).href}/`;
  const place = error.stack?.match(/file:\S+:\d+:\d+/g)?.find((url) =>
    url.startsWith(own) && !url.includes("/node_modules/")
  );
  return place ? ` (at ${place})` : "";
}

export async function loadApplication(file?: string, shownAs?: string): Promise<Application> {
  return (await findApplication(file, shownAs)).application;
}

/** @throws StartupError if the modules or the schemas would stop the start. */
export function checkedSchemas(application: Application): Schemas {
  const problems: string[] = [];
  const schemas = planSchemas(application, problems);
  if (problems.length > 0) throw new StartupError([...new Set(problems)]);
  return schemas;
}
