import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { Application } from "../host/application.ts";
import { CliError } from "./cli-error.ts";

/** The application that a file exports, under any name. */
export async function loadApplication(file = "src/main.ts"): Promise<Application> {
  if (!await Deno.stat(file).then(() => true, () => false)) {
    throw new CliError(`There is no ${file} here. Run this in an application's folder, or name its file with --app.`);
  }
  const exported = await import(pathToFileURL(resolve(file)).href).catch((error) => {
    throw new CliError(`Cannot load ${file}: ${error?.message ?? error}`);
  });
  const found = new Set(
    Object.values(exported).filter((value) => Array.isArray((value as Application | null)?.modules)),
  );
  if (found.size !== 1) throw new CliError(`${file} must export one defineApp(...), and it exports ${found.size}.`);
  return [...found][0] as Application;
}
