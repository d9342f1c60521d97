import { kebabCase } from "change-case";
import { is } from "drizzle-orm";
import { PgTable } from "drizzle-orm/pg-core";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type { Module } from "../mediator/declare/module.ts";
import { CliError } from "./cli-error.ts";
import { exists, filesUnder } from "./files.ts";

export const MODULES = "src/modules";

/** The folder of a module, from the project's root. */
export async function moduleFolder(root: string, name: string): Promise<string> {
  return await exists(join(root, MODULES, name)) ? `${MODULES}/${name}` : `${MODULES}/${kebabCase(name)}`;
}

export function isTest(path: string): boolean {
  return /[._]test\.ts$/.test(path);
}

/** The TypeScript files under a folder, but for tests, as paths from the project's root. */
export async function sourceFiles(root: string, folder: string): Promise<string[]> {
  return (await filesUnder(join(root, folder))).filter((name) => name.endsWith(".ts") && !isTest(name)).map((name) =>
    `${folder}/${name}`
  );
}

export interface Export {
  readonly file: string;
  readonly name: string;
  readonly value: unknown;
}

/** Everything that the source files under a folder export. */
export async function exportsUnder(root: string, folder: string): Promise<Export[]> {
  const found: Export[] = [];
  for (const file of await sourceFiles(root, folder)) {
    const exported = await import(pathToFileURL(join(root, file)).href).catch((error) => {
      throw new CliError(`Cannot load ${file}: ${error?.message ?? error}`);
    });
    for (const [name, value] of Object.entries(exported)) {
      if (!found.some((each) => each.value === value)) found.push({ file, name, value });
    }
  }
  return found;
}

export function isTable(exported: Export): exported is Export & { value: PgTable } {
  return is(exported.value, PgTable);
}

/** The modules that the `module.ts` files define, without loading the application. One that does not load is left out. */
export async function modulesOf(root: string): Promise<Module[]> {
  const modules = new Set<Module>();
  for (const file of (await sourceFiles(root, MODULES)).filter((file) => /^([^/]+\/){3}module\.ts$/.test(file))) {
    const exported = await import(pathToFileURL(join(root, file)).href).catch(() => ({}));
    for (const value of Object.values<Module | undefined>(exported)) {
      if (typeof value?.name === "string" && Array.isArray(value.handlers)) modules.add(value);
    }
  }
  return [...modules];
}
