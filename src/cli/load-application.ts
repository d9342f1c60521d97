import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { Application } from "../host/application.ts";
import { CliError } from "./cli-error.ts";

/** The application that a file exports, under any name. */
export async function findApplication(
  file = "src/main.ts",
): Promise<{ application: Application; path: string; name: string }> {
  if (!await Deno.stat(file).then(() => true, () => false)) {
    throw new CliError(`There is no ${file} here. Run this in an application's folder, or name its file with --app.`);
  }
  const path = resolve(file);
  const exported: Record<string, Application | null> = await import(pathToFileURL(path).href).catch((error) => {
    throw new CliError(`Cannot load ${file}: ${error?.message ?? error}`);
  });
  const names = Object.keys(exported).filter((name) => Array.isArray(exported[name]?.modules));
  const count = new Set(names.map((name) => exported[name])).size;
  if (count !== 1) throw new CliError(`${file} must export one defineApp(...), and it exports ${count}.`);
  return { application: exported[names[0]]!, path, name: names[0] };
}

export async function loadApplication(file?: string): Promise<Application> {
  return (await findApplication(file)).application;
}
